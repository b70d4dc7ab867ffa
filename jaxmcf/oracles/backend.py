"""Which backend runs."""

import functools
import importlib.metadata
import importlib.util
import os
import sys

from jaxmcf.model.errors import InputError

BACKENDS = ("auto", "jax", "cpu")


def resolve_backend(backend: str) -> str:
    """`auto` takes `jax` where JAX sees an accelerator. On a CPU the Numba kernels are the faster."""
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
    if backend != "auto":
        return backend
    if "jax" not in sys.modules and not _has_jax_plugin():
        return "cpu"  # importing JAX just to ask would take longer than a small solve
    from jaxmcf_kernels.device import has_accelerator

    return "jax" if has_accelerator() else "cpu"


@functools.cache
def _has_jax_plugin() -> bool:
    """JAX reaches accelerators only through plugins, which it finds in these ways."""
    if any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return True
    return "PJRT_NAMES_AND_LIBRARY_PATHS" in os.environ or bool(
        importlib.metadata.entry_points(group="jax_plugins")
    )
