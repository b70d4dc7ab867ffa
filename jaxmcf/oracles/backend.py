"""Which backend runs, on how many devices, and with how much memory."""

import contextlib
import functools
import importlib.metadata
import importlib.util
import os
import sys
from collections.abc import Iterator

import numpy as np

from jaxmcf.model.errors import InputError
from jaxmcf_kernels.runtime import processes

BACKENDS = ("auto", "jax", "cpu")
START_FAULT = "Unable to initialize backend"  # JAX has no type of exception for this
MEMORY = 2**30  # bytes for the origins in progress, where the device does not say what it has


class DeviceError(RuntimeError):
    """JAX's device could not start, ran out of memory, or failed in another way."""


def checked_backend(backend: str) -> str:
    """The name itself, if it is one of BACKENDS."""
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
    return backend


def routing_backend(backend: str) -> str:
    """`cpu` or `jax`, for routings outside a solve. No GPU has been measured to be faster there."""
    return "jax" if checked_backend(backend) == "jax" else "cpu"


def sees_accelerator() -> bool:
    """Whether JAX has one. This starts it."""
    if "jax" not in sys.modules and not _has_jax_plugin():
        return False  # importing JAX just to ask would take longer than a small solve
    return is_accelerated("jax")


@contextlib.contextmanager
def naming_device_faults() -> Iterator[None]:
    """A context in which a failure of JAX's runtime, or of its start, raises a `DeviceError`."""
    try:
        yield
    except RuntimeError as error:
        jax, reason = sys.modules.get("jax"), str(error).strip().partition("\n")[0]
        if jax and (isinstance(error, jax.errors.JaxRuntimeError) or reason.startswith(START_FAULT)):
            raise DeviceError(f"JAX's device failed ({reason})") from error
        raise


def is_accelerated(backend: str) -> bool:
    """Whether this backend, `cpu` or `jax`, runs on an accelerator."""
    if backend != "jax":
        return False
    from jaxmcf_kernels.runtime.device import has_accelerator

    return has_accelerator()


def is_distributed(backend: str) -> bool:
    """Whether a solve is one that several processes make together."""
    return backend == "jax" and processes.count() > 1


def device_count(backend: str, is_distributed: bool) -> int:
    """The devices that share the origins: this process's, or those of all processes."""
    if backend != "jax":
        return 1
    from jaxmcf_kernels.runtime.device import local_devices

    own = np.array(len(local_devices()))
    return int(np.sum(processes.exchange([own], np.zeros(0))) if is_distributed else own)


def device_calls(backend: str) -> int:
    """How often this thread has run a jitted program. Under `cpu` it is 0, and JAX is not imported to ask."""
    if backend != "jax":
        return 0
    from jaxmcf_kernels.runtime.programs import program_calls

    return program_calls()


def usual_memory(backend: str) -> int:
    """Bytes for the origins in progress: half of what an accelerator has free, or else MEMORY."""
    if backend != "jax":
        return MEMORY
    from jaxmcf_kernels.runtime.device import free_memory

    return (free_memory() or 2 * MEMORY) // 2


def common_memory() -> int:
    """The least `usual_memory` under `jax` of all joined processes, so that their programs are alike."""
    own = np.array(usual_memory("jax"))
    return int(np.min(processes.exchange([own], np.zeros(0))) if is_distributed("jax") else own)


@functools.cache
def _has_jax_plugin() -> bool:
    """Whether JAX could see an accelerator.

    It reaches those only through plugins, which it finds like this.
    """
    if any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return True
    return "PJRT_NAMES_AND_LIBRARY_PATHS" in os.environ or bool(
        importlib.metadata.entry_points(group="jax_plugins")
    )
