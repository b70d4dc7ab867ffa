"""The methods. Each is a frozen dataclass of settings; give one to `solve` in place of its name."""

from jaxmcf.methods.accpm.method import Accpm
from jaxmcf.methods.cycles.method import Cycles

__all__ = ["Accpm", "Cycles"]
