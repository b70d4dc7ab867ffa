"""Which backend runs."""

import functools
import importlib.metadata
import importlib.util
import os
import sys

import numpy as np

from jaxmcf.model.errors import InputError
from jaxmcf_kernels import processes

BACKENDS = ("auto", "jax", "cpu")
MEMORY = 2**30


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


def is_joint(backend: str) -> bool:
    """Whether a solve is one that several processes make together."""
    return backend == "jax" and processes.count() > 1


def device_count(backend: str, is_joint: bool) -> int:
    if backend != "jax":
        return 1
    from jaxmcf_kernels.device import local_devices

    own = np.array(len(local_devices()))
    return int(np.sum(processes.exchange([own], np.zeros(0))) if is_joint else own)


def usual_memory(backend: str) -> int:
    """For the origins in progress: half of what an accelerator has free."""
    if backend != "jax":
        return MEMORY
    from jaxmcf_kernels.device import free_memory

    return (free_memory() or 2 * MEMORY) // 2


@functools.cache
def _has_jax_plugin() -> bool:
    """JAX reaches accelerators only through plugins, which it finds in these ways."""
    if any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return True
    return "PJRT_NAMES_AND_LIBRARY_PATHS" in os.environ or bool(
        importlib.metadata.entry_points(group="jax_plugins")
    )
