"""The soft oracle in JAX: what its two routers offer, and that as traced code or as compiled programs."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.runtime.device import add, lapack, take
from jaxmcf_kernels.runtime.programs import Program
from jaxmcf_kernels.soft.circuit import Focus, Hessian, Sampling, SoftLoading

NEGLIGIBLE_FLOW = 1e-12  # of a pair's amount; every arc would have some flow if smaller ones were kept
# Variances, as shares of a load: a guess where there is no probe yet, and the least that a sample resolves.
NEW_VARIANCE, LEAST_VARIANCE = 1e-2, 1e-6
SMALLEST_LOAD, TINY = 1e-9, 1e-200  # of the largest load, and in all: an empty row counts as having this


class Settings(NamedTuple):
    """What a router's programs are compiled for."""

    arcs: int  # the real ones
    is_fair: bool
    is_elastic: bool  # whether any pair's amount responds to its distance
    memory: int  # bytes on a device for a batch; and as many for the tapes, and for the covariance
    mesh: Any  # the devices that share the origins; None for one


class Tape(NamedTuple):
    """A loading, as its derivatives need it."""

    factors: Any
    amount: Array
    penalty: Array
    batches: Any  # what the router has kept of each batch, or None
    flow: Any = None  # [arcs]


class SoftRouter(Protocol):
    """Logit loadings of one demand, as a pytree of tables with methods in plain JAX."""

    @property
    def settings(self) -> Settings: ...

    def factor(self, arc_cost: Array) -> Any:
        """The work that depends on the costs alone."""

    def load(self, factors: Any, amount: Array, penalty: Array) -> tuple[SoftLoading, Any]:
        """The loading, and `Tape.batches`. Its value is NaN if the walks' weights have no finite sum."""

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        """The cost of all demand under the plain minimum."""

    def response(self, tape: Tape, arc_change: Array, growth: Array) -> Array:
        """[arcs]: the covariance times a rise in cost, where the penalties rise by the share `growth` too."""

    def covariance(self, tape: Tape, arc: Array) -> Array:
        """Return the covariance of the flows on these arcs, which may repeat, or be NONE."""

    def hessian_for(self, watched: int) -> str | None:
        """`exact` or `sampled`, for a covariance of this size; None if only products are affordable.

        A router that may say `sampled` has a method `sample` too.
        """

    def distances(self, tape: Tape) -> Array:
        """[entries]: the soft distances of the pairs that it routes."""


class Operator(NamedTuple):
    """A loading's covariance by its products. It can be an argument of a compiled program."""

    router: SoftRouter
    tape: Tape

    def product(self, arc_change: Array) -> Array:
        return traced(soft_response, self.router, self.tape, arc_change, jnp.zeros(()))


class JaxSoftOracle(NamedTuple):
    """A router as `entropic` asks it. Arguments and results stay on the device."""

    router: SoftRouter
    most_entries: tuple[int, ...]  # [columns + 1]; the most coefficients that each number of columns can have
    call: Callable[..., Any]  # `compiled`, or `traced` for use within a caller's `jit`, `vmap` or `grad`

    def load(
        self, arc_cost: Array, amount: Array, penalty: Array, focus: Focus | None
    ) -> tuple[SoftLoading, Tape]:
        factors = self.call(soft_factor, self.router, arc_cost)
        loading, batches = self.call(soft_load, self.router, factors, amount, penalty)
        return loading, Tape(factors, amount, penalty, batches, loading.flow)

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        return self.call(soft_shortest, self.router, arc_cost, amount, penalty)

    def response(self, tape: Tape, arc_change: Array, growth: Array) -> Array:
        return self.call(soft_response, self.router, tape, arc_change, growth)

    def covariance(
        self, tape: Tape, coefficients: tuple[Array, ...], size: int, sampling: Sampling | None
    ) -> Hessian:
        entries = self.most_entries[min(size, len(self.most_entries) - 1)]
        kind, static = self.router.hessian_for(entries), {"size": size, "entries": entries}
        if kind is None:
            return Hessian(None)
        if kind == "exact" or sampling is None:
            return Hessian(self.call(exact_covariance, self.router, tape, coefficients, **static))
        return self.call(sampled_covariance, self.router, tape, coefficients, sampling, **static)

    def operator(self, tape: Tape) -> Operator:
        return Operator(self.router, tape)


def traced(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """Run a function as part of the caller's own JAX program."""
    return jax.jit(function, static_argnames=tuple(static))(*arguments, **static)  # so it is traced only once


def compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """Run a function as a program of its own."""
    return Program.of(function)(*arguments, **static)


def soft_factor(router: SoftRouter, arc_cost: Array) -> Any:
    return router.factor(arc_cost)


def soft_load(router: SoftRouter, factors: Any, amount: Array, penalty: Array) -> tuple[SoftLoading, Any]:
    return router.load(factors, amount, penalty)


def soft_shortest(router: SoftRouter, arc_cost: Array, amount: Array, penalty: Array) -> Array:
    return router.shortest(arc_cost, amount, penalty)


def soft_response(router: SoftRouter, tape: Tape, arc_change: Array, growth: Array) -> Array:
    return router.response(tape, arc_change, growth)


def exact_covariance(
    router: SoftRouter, tape: Tape, coefficients: tuple[Array, ...], *, size: int, entries: int
) -> Array:
    """[size, size]: the covariance of `flow @ coefficients`, of which at most `entries` are not 0."""
    watched = _Entries.of(coefficients, entries)
    return watched.by_column(watched.by_column(router.covariance(tape, watched.arc), size).T, size)


def sampled_covariance(
    router: Any, tape: Tape, coefficients: tuple[Array, ...], sampling: Sampling, *, size: int, entries: int
) -> Hessian:
    """An estimate of `exact_covariance`, with its own drift, and the probes for the next one.

    Those are normal, with the inverse of this matrix as their covariance. So a term's size along them is its
    leverage, and the directions that this sample is weak in, or has missed, get their share of the next.
    """
    watched, arcs = _Entries.of(coefficients, entries), len(tape.flow)
    noise = jax.random.normal(jax.random.key(sampling.seed), (2, size, len(sampling.probes)))
    load = watched.by_column((watched.value * tape.flow[watched.arc])[:, None], size)
    load += SMALLEST_LOAD * load.max() + TINY
    plain = watched.by_arc(noise[0] / jnp.sqrt(NEW_VARIANCE * load), arcs).T
    probes = jnp.where((sampling.probes == 0) | (plain == 0), plain, sampling.probes)
    found = router.sample(tape, watched.arc, sampling._replace(probes=probes))
    matrix = watched.by_column(watched.by_column(found[:-1, :-1], size).T, size)
    drift = jnp.zeros(arcs).at[watched.arc].set(found[-1, :-1], mode="drop", wrap_negative_indices=False)
    factor = lapack(jnp.linalg.cholesky)(matrix + jnp.diag(LEAST_VARIANCE * load[:, 0]))
    later = lapack(jax.scipy.linalg.solve_triangular, trans=1, lower=True)(factor, noise[1])
    return Hessian(matrix, drift, watched.by_arc(jnp.nan_to_num(later), arcs).T)


class _Entries(NamedTuple):
    """The coefficients that are not 0. Those that fill up the list have the arc NONE, and the value 0."""

    arc: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, coefficients: tuple[Array, ...], entries: int) -> "_Entries":
        is_real = jnp.arange(entries) < jnp.count_nonzero(coefficients[2])
        arc, column, value = (
            take(part, jnp.flatnonzero(coefficients[2], size=entries)) for part in coefficients
        )
        return cls(jnp.where(is_real, arc, NONE), column, jnp.where(is_real, value, 0.0))

    def by_column(self, by_entry: Array, size: int) -> Array:
        return add(jnp.zeros((size, by_entry.shape[1])), self.column, self.value[:, None] * by_entry)

    def by_arc(self, by_column: Array, arcs: int) -> Array:
        return (
            jnp.zeros((arcs, by_column.shape[1]))
            .at[self.arc]
            .add(self.value[:, None] * take(by_column, self.column))
        )
