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
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec, SingleDeviceSharding

from jaxmcf_kernels import clock
from jaxmcf_kernels.cache import cache_folder, compile_log
from jaxmcf_kernels.host import cores

Tree = TypeVar("Tree")

ORIGINS = "origins"  # the name of the device mesh's only axis
# How an array is sharded: replicated on every device, or split over them along its first axis.
WHOLE, SPLIT = PartitionSpec(), PartitionSpec(ORIGINS)

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# Indexing options that skip the bounds check and the wrapping of negative indices.
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

_DATA = Array, np.ndarray, np.generic, float, list, tuple, type(None)  # what a pytree's field may hold

_CACHE_FAULT = r"Error (?:reading|writing) persistent compilation cache entry for '(\w+)'"

_compiling = threading.RLock()
_this_thread = threading.local()


class _Code(NamedTuple):
    """A program for one set of argument shapes."""

    compiled: Any
    shardings: list[Any]  # of its arguments


class Program:
    """A pure JAX function, run in float64 and compiled once for each set of argument shapes.

    Positional arguments are pytrees of arrays; NumPy arrays among them are copied to the device. Keyword
    arguments are static: each new value compiles again. Compiled code is cached on disk.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._code: dict[Any, _Code] = {}

    @staticmethod
    @functools.cache
    def of(function: Callable[..., Any]) -> "Program":
        """The one program of a function, which all its callers share."""
        return Program(function)

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        clock.check()
        with jax.enable_x64(True):
            leaves, structure = jax.tree.flatten(arguments)
            key = self._key(leaves, structure, static)
            if key not in self._code:
                with side_by_side() as rehearse:
                    rehearse(self, *arguments, **static)
            compiled, shardings = self._code[key]
            # A transfer should never be implicit, and one call for all of them costs much less.
            if on_host := [place for place, leaf in enumerate(leaves) if not isinstance(leaf, Array)]:
                sent = jax.device_put([leaves[i] for i in on_host], [shardings[i] for i in on_host])
                for place, leaf in zip(on_host, sent, strict=True):
                    leaves[place] = leaf
            _this_thread.calls = program_calls() + 1
            return compiled(*jax.tree.unflatten(structure, leaves))

    def _key(self, leaves: list[Any], structure: Any, static: dict[str, Any]) -> Any:
        return structure, *map(_signature, leaves), *static.items(), _setting("jax_default_device")

    def _compile(self, key: Any, lowered: Any) -> None:
        _this_thread.is_cache_hit = False
        with jax.enable_x64(True):
            compiled = lowered.compile(None if has_accelerator() else _CPU_OPTIONS)
        self._code[key] = _Code(compiled, key[0].flatten_up_to(compiled.input_shardings[0]))
        if not _this_thread.is_cache_hit:
            compile_log.info("compiling %s with XLA", self.function.__name__)
            compile_log.debug("compiled %s", self.function.__name__)


@contextlib.contextmanager
def side_by_side() -> Iterator[Callable[..., Any]]:
    """A context that compiles programs on all cores, and ends when they are ready.

    It gives a function `rehearse(program, *arguments, **static)`, which starts compiling that call and
    returns the shapes of its results, as on one device. Those can be the arguments of the next.
    """
    started: dict[Any, tuple[Any, Future[None]]] = {}

    def rehearse(program: Program, *arguments: Any, **static: Any) -> Any:
        key = program._key(*jax.tree.flatten(arguments), static)
        if key in program._code:
            results = program._code[key].compiled.out_info
        else:
            if (program, key) not in started:
                if not started:
                    for context in (_disk_cache(), _mending_the_cache(), pool):
                        stack.enter_context(context)
                lowered = jax.jit(program.function, static_argnames=tuple(static)).lower(*arguments, **static)
                started[program, key] = lowered.out_info, pool.submit(program._compile, key, lowered)
            results = started[program, key][0]
        place = SingleDeviceSharding(local_devices()[0])
        return jax.tree.map(
            lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=place, weak_type=one.weak_type),
            results,
        )

    pool = ThreadPoolExecutor(cores())
    with clock.paused(), _compiling, jax.enable_x64(True), contextlib.ExitStack() as stack:
        yield rehearse
        for _, compiling in started.values():
            compiling.result()


def _signature(leaf: Any) -> Any:
    """What a compiled program requires of an argument. `jax.typeof` would take much longer."""
    if isinstance(leaf, Array | jax.ShapeDtypeStruct):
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


def over_devices(arrays: Tree, mesh: Mesh | None) -> Tree:
    """Within `on_each_device`: the sums of a pytree's arrays over the devices of `mesh`."""
    return arrays if mesh is None else jax.lax.psum(arrays, ORIGINS)


def from_first_device(arrays: Tree, mesh: Mesh) -> Tree:
    """Give all devices the first one's copy of some arrays that each has computed for itself.

    On a GPU the order of a sum varies, so their last bits may differ, and the devices would drift apart.
    """

    def first_copy(array: Array) -> Array:
        own = jnp.where(jax.lax.axis_index(ORIGINS) == 0, array, 0)
        return jax.lax.psum(own, ORIGINS).astype(array.dtype)

    return on_each_device(lambda arrays: jax.tree.map(first_copy, arrays), mesh, (WHOLE,), WHOLE)(arrays)


def take(array: Array, index: Array | tuple[Array | slice, ...]) -> Array:
    """Return `array[index]`. Indices must be non-negative and in bounds."""
    return jnp.asarray(array).at[index].get(**_UNCHECKED)


def add(array: Array, index: Array | tuple[Array, ...], values: Array, *, distinct: bool = False) -> Array:
    """Return a copy with `array[index] += values`. Indices must be non-negative and in bounds.

    Repeated indices accumulate. `distinct` promises that there are none.
    """
    return array.at[index].add(values, unique_indices=distinct, **_UNCHECKED)


def lapack(function: Callable[..., Array], **options: Any) -> Callable[..., Array]:
    """A factorisation or a triangular solve, which on a CPU takes the matrices of a `vmap` one by one.

    jaxlib's batched LAPACK calls wait for XLA's thread pool from inside it. So as many at once as the pool
    has threads wait for ever.
    """
    whole = functools.partial(function, **options)
    in_turn = jax.custom_batching.sequential_vmap(lambda *arrays: whole(*arrays))
    return functools.partial(jax.lax.platform_dependent, cpu=in_turn, default=whole)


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
    _note_cache_hits()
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
def _mending_the_cache() -> Iterator[None]:
    """Silence JAX's warnings of a damaged or unwritable cache file, and remove that function's files.

    JAX never replaces a file, so it would otherwise warn and compile in every later run.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _CACHE_FAULT)
        yield
    for warning in caught:
        if not (fault := re.match(_CACHE_FAULT, str(warning.message))):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif folder := cache_folder():
            with contextlib.suppress(OSError):
                for file in folder.glob(f"xla/{fault[1]}-*"):
                    file.unlink()


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX reads the cache's folder only once otherwise


@functools.cache
def _note_cache_hits() -> None:
    def listen(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _this_thread.is_cache_hit = True

    jax.monitoring.register_event_listener(listen)
