"""Running a user's JAX code beside NumPy's arrays."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def jax_on_the_host() -> Iterator[None]:
    """A context in which JAX computes in float64 on the CPU, and so takes none of a GPU's memory."""
    import jax

    has_cpu = "cpu" in (jax.config.jax_platforms or "cpu")  # type: ignore[attr-defined]
    with jax.enable_x64(True), jax.default_device("cpu" if has_cpu else None):
        yield
