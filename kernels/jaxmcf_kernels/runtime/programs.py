"""Jitted programs in float64, compiled side by side and cached on disk.

`jax.jit` compiles one program at a time, within its first call. Here compiling is a step of its own, so that
all cores share it, a solve's clock stands still meanwhile, and the user's cache settings stay as they were.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import make_single_device_sharding

from jaxmcf_kernels.runtime import clock
from jaxmcf_kernels.runtime.cache import cache_folder, compile_log
from jaxmcf_kernels.runtime.device import has_accelerator, local_devices
from jaxmcf_kernels.runtime.host import cores

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}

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
                    stack.enter_context(_disk_cache())
                    stack.enter_context(pool)
                lowered = jax.jit(program.function, static_argnames=tuple(static)).lower(*arguments, **static)
                started[program, key] = lowered.out_info, pool.submit(program._compile, key, lowered)
            results = started[program, key][0]
        place = make_single_device_sharding(local_devices()[0])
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
