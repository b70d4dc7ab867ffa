"""The methods. Each is a frozen dataclass of settings; give one to `solve` in place of its name."""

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
