"""The methods. Each is a frozen dataclass of settings; give one to `solve` in place of its name."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxmcf.methods.accpm.method import Accpm
    from jaxmcf.methods.bundle.method import Bundle
    from jaxmcf.methods.cancelling import CancelAndTighten, CycleCancelling
    from jaxmcf.methods.cycles.method import Cycles
    from jaxmcf.methods.dantzig_wolfe import DantzigWolfe
    from jaxmcf.methods.entropic.method import Entropic
    from jaxmcf.methods.flow_deviation import FlowDeviation
    from jaxmcf.methods.highs import Highs
    from jaxmcf.methods.network_simplex import NetworkSimplex
    from jaxmcf.methods.partitioning.method import PrimalPartitioning
    from jaxmcf.methods.path_simplex.method import PathSimplex
    from jaxmcf.methods.pdcgm.method import Pdcgm
    from jaxmcf.methods.subgradient import Subgradient

__all__ = [
    "Accpm",
    "Bundle",
    "CancelAndTighten",
    "CycleCancelling",
    "Cycles",
    "DantzigWolfe",
    "Entropic",
    "FlowDeviation",
    "Highs",
    "NetworkSimplex",
    "PathSimplex",
    "Pdcgm",
    "PrimalPartitioning",
    "Subgradient",
]

# A solve needs one method, so each is imported when it is first named.
_MODULES = {
    "Accpm": "accpm.method",
    "Bundle": "bundle.method",
    "CancelAndTighten": "cancelling",
    "CycleCancelling": "cancelling",
    "Cycles": "cycles.method",
    "DantzigWolfe": "dantzig_wolfe",
    "Entropic": "entropic.method",
    "FlowDeviation": "flow_deviation",
    "Highs": "highs",
    "NetworkSimplex": "network_simplex",
    "PrimalPartitioning": "partitioning.method",
    "PathSimplex": "path_simplex.method",
    "Pdcgm": "pdcgm.method",
    "Subgradient": "subgradient",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
