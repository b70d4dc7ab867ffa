"""The methods. Each is a frozen dataclass of settings; give one to `solve` in place of its name."""

from jaxmcf.methods.accpm.method import Accpm

__all__ = ["Accpm"]
