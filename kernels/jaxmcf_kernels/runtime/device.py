"""JAX's devices: copying arrays to and from them, sharding the origins, and unchecked indexing."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")

ORIGINS = "origins"  # the name of the device mesh's only axis
# How an array is sharded: replicated on every device, or split over them along its first axis.
WHOLE, SPLIT = PartitionSpec(), PartitionSpec(ORIGINS)

# Indexing options that skip the bounds check and the wrapping of negative indices.
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

_DATA = Array, np.ndarray, np.generic, float, list, tuple, type(None)  # what a pytree's field may hold


def has_accelerator() -> bool:
    """Return whether JAX's default backend is other than the CPU."""
    return jax.default_backend() != "cpu"


def local_devices() -> list[Any]:
    """Return this process's devices, or only the default device if the user has set one."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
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
