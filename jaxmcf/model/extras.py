"""Libraries that only some features need."""

import importlib
from typing import Any

from jaxmcf.model.errors import InputError

EXTRAS = {
    "h5py": "omx",
    "matplotlib": "plot",
    "networkx": "networkx",
    "openpyxl": "excel",
    "pandas": "pandas",
    "plotly": "plot",
    "pyogrio": "gis",
    "yaml": "yaml",
}
PACKAGES = {"yaml": "pyyaml"}  # where pip has another name for the library


def extra(module: str, purpose: str) -> Any:
    """Import an optional module, or raise an InputError that says how to get it for this `purpose`."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        command = f"pip install 'jaxmcf[{EXTRAS[library]}]', or pip install {PACKAGES.get(library, library)}"
        raise InputError(f"{purpose} needs {library}; get it with {command}") from None
