"""Running on JAX's devices: jitted programs in float64, cached on disk.

Nothing here outlasts a call: the user's precision and cache settings stay as they were.
"""

import contextlib
import dataclasses
import functools
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmcf_kernels import clock
from jaxmcf_kernels.cache import cache_folder, compile_log

Tree = TypeVar("Tree")

ORIGINS = "origins"  # the name of the device mesh's only axis
# How an array is sharded: replicated on every device, or split over them along its first axis.
WHOLE, SPLIT = PartitionSpec(), PartitionSpec(ORIGINS)

# XLA would split each small step of a sweep over threads, which costs more than the step.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
# Indexing options that skip the bounds check and the wrapping of negative indices.
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

_DATA = Array, np.ndarray, np.generic, float, list, tuple, type(None)  # what a pytree's field may hold

_CACHE_FAULT = "Error (reading|writing) persistent compilation cache entry"

_compiling = threading.Lock()
_cache_hits = 0
_this_thread = threading.local()


class Program:
    """A pure JAX function, run in float64 and compiled once for each set of argument shapes.

    Positional arguments are pytrees of arrays; NumPy arrays among them are copied to the device. Keyword
    arguments are static: each new value compiles again. Compiled code is cached on disk.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._compiled: dict[Any, Any] = {}

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        clock.check()
        with jax.enable_x64(True):
            leaves, structure = jax.tree.flatten(arguments)
            key = (structure, *map(_signature, leaves), *static.items(), _setting("jax_default_device"))
            with _compiling:
                if key not in self._compiled:
                    with clock.paused():
                        compiled = self._compile(arguments, static)
                    shardings = cast(Any, structure).flatten_up_to(compiled.input_shardings[0])
                    self._compiled[key] = compiled, shardings
            compiled, shardings = self._compiled[key]
            # A transfer should never be implicit, and one call for all of them costs much less.
            if on_host := [place for place, leaf in enumerate(leaves) if not isinstance(leaf, Array)]:
                sent = jax.device_put([leaves[i] for i in on_host], [shardings[i] for i in on_host])
                for place, leaf in zip(on_host, sent, strict=True):
                    leaves[place] = leaf
            _this_thread.calls = program_calls() + 1
            return compiled(*jax.tree.unflatten(structure, leaves))

    def _compile(self, arguments: tuple[Any, ...], static: dict[str, Any]) -> Any:
        lowered = jax.jit(self.function, static_argnames=tuple(static)).lower(*arguments, **static)
        with _disk_cache(), _mending_the_cache(self.function.__name__):
            hits = _cache_hits
            compiled = lowered.compile(None if has_accelerator() else _CPU_OPTIONS)
            if hits == _cache_hits:
                compile_log.info("compiling %s with XLA", self.function.__name__)
                compile_log.debug("compiled %s", self.function.__name__)
        return compiled


def _signature(leaf: Any) -> Any:
    """What a compiled program requires of an argument. `jax.typeof` would take much longer."""
    if isinstance(leaf, Array):
        return leaf.shape, leaf.dtype, leaf.weak_type, leaf.sharding
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf)


def program_calls() -> int:
    """Return how often this thread has run a `Program`."""
    return getattr(_this_thread, "calls", 0)


def has_accelerator() -> bool:
    """Return whether JAX's default backend is other than the CPU."""
    return jax.default_backend() != "cpu"


def local_devices() -> list[Any]:
    """Return this process's devices, or only the default device if the user has set one."""
    chosen = _setting("jax_default_device")
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def local_mesh() -> Mesh | None:
    """Return the mesh of local devices over which origins are sharded; None if there is only one device."""
    return Mesh(local_devices(), (ORIGINS,)) if len(local_devices()) > 1 else None


def global_mesh() -> Mesh | None:
    """Like `local_mesh`, but with the devices of all joined processes."""
    return Mesh(jax.devices(), (ORIGINS,)) if jax.process_count() > 1 else local_mesh()


def free_memory() -> int | None:
    """Return the free bytes of the local device that has the fewest; None if no device reports them."""
    known = [
        stats for device in local_devices() if (stats := device.memory_stats()) and "bytes_limit" in stats
    ]
    return min((stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in known), default=None)


def to_device(arrays: Tree, mesh: Mesh | None = None, spec: PartitionSpec = WHOLE) -> Tree:
    """Copy a pytree of arrays to the default device, or to `mesh` with sharding `spec`, keeping float64."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, mesh and NamedSharding(mesh, spec))


def to_host(arrays: Any) -> Any:
    """Return a pytree of device arrays as NumPy arrays, which are read-only."""
    return jax.device_get(arrays)


def on_each_device(
    function: Callable[..., Any], mesh: Mesh | None, arguments: Any, results: Any
) -> Callable[..., Any]:
    """Wrap `function` so that each device of `mesh` runs it on its own shard (`jax.shard_map`).

    Args:
        function: Returned unchanged if `mesh` is None.
        mesh: From `local_mesh`.
        arguments: SPLIT or WHOLE, for each argument of `function`.
        results: The same for each result.
    """
    if mesh is None:
        return function
    return jax.shard_map(function, mesh=mesh, in_specs=arguments, out_specs=results, check_vma=False)


def take(array: Array, index: Array | tuple[Array | slice, ...]) -> Array:
    """Return `array[index]`. Indices must be non-negative and in bounds."""
    return jnp.asarray(array).at[index].get(**_UNCHECKED)


def put(array: Array, index: Array, values: Array) -> Array:
    """Return a copy with `array[index] = values`. Indices must be distinct, non-negative and in bounds."""
    return array.at[index].set(values, unique_indices=True, **_UNCHECKED)


def add(array: Array, index: Array | tuple[Array, ...], values: Array, *, distinct: bool = False) -> Array:
    """Return a copy with `array[index] += values`. Indices must be non-negative and in bounds.

    Repeated indices accumulate. `distinct` promises that there are none.
    """
    return array.at[index].add(values, unique_indices=distinct, **_UNCHECKED)


def scatter_min(array: Array, index: Array, values: Array) -> Array:
    """Return a copy with `array[index] = min(array[index], values)`.

    Indices may repeat, but must be non-negative and in bounds.
    """
    return array.at[index].min(values, **_UNCHECKED)


def scatter_max(array: Array, index: Array | tuple[Array, ...], values: Array) -> Array:
    """Like `scatter_min`, with the maximum."""
    return array.at[index].max(values, **_UNCHECKED)


def register_dataclasses(value: Any) -> None:
    """Make pytrees of the classes of this dataclass and of those within it. Other fields are static."""
    if isinstance(value, list | tuple):
        for part in value:
            register_dataclasses(part)
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        register_dataclasses(list(fields.values()))
        static = [
            name
            for name, part in fields.items()
            if not (isinstance(part, _DATA) or dataclasses.is_dataclass(part))
        ]
        _register(type(value), tuple(name for name in fields if name not in static), tuple(static))  # type: ignore[arg-type]


@functools.cache
def _register(kind: type, data: tuple[str, ...], static: tuple[str, ...]) -> None:
    jax.tree_util.register_dataclass(kind, data, static)


@contextlib.contextmanager
def _disk_cache() -> Iterator[None]:
    """Turn on JAX's persistent compilation cache within the block, then restore the user's settings."""
    _count_cache_hits()
    settings: dict[str, Any] = {"jax_persistent_cache_min_compile_time_secs": 0.0}
    folder = cache_folder()
    if folder and not _setting("jax_compilation_cache_dir"):
        settings["jax_compilation_cache_dir"] = str(folder / "xla")
    users_settings = {name: _setting(name) for name in settings}
    try:
        _configure(settings)
        yield
    finally:
        _configure(users_settings)


@contextlib.contextmanager
def _mending_the_cache(name: str) -> Iterator[None]:
    """Silence JAX's warnings of a damaged or unwritable cache file, and remove that function's files.

    JAX never replaces a file, so it would otherwise warn and compile in every later run.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _CACHE_FAULT)
        yield
    for warning in caught:
        if not re.match(_CACHE_FAULT, str(warning.message)):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif folder := cache_folder():
            with contextlib.suppress(OSError):
                for file in folder.glob(f"xla/jit_{name}-*"):
                    file.unlink()


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX reads the cache's folder only once otherwise


@functools.cache
def _count_cache_hits() -> None:
    def listen(event: str, **_: Any) -> None:
        global _cache_hits
        _cache_hits += event == "/jax/compilation_cache/cache_hits"

    jax.monitoring.register_event_listener(listen)
