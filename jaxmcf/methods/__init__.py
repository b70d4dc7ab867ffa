"""The methods. Each is a frozen dataclass of settings; give one to `solve` in place of its name."""

import lazy_loader

# A solve needs one method, so each is imported when it is first named. They are listed in `__init__.pyi`.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
