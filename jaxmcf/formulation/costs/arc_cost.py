"""The cost of a standard form: a convex function of its rows' loads."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.base import Array, array_module
from jaxmcf_kernels.base.slopes import BASE, COLUMNS, FACTOR, LOAD, POWER, SCALE

POLE_MARGIN = 1e-13  # a load within this share of its pole counts as on it
FIRST_GUARD = 0.5  # the quadratic extension starts at this share below a pole
NEAR_GUARD = 1.2  # a load within this many guards of its pole halves its guard


class KernelForm(NamedTuple):
    """A marginal cost as the columns of `jaxmcf_kernels.base.slopes`, for each arc or for all.

    The power is NaN on an arc whose marginal cost has none of the shapes that the kernels know.
    """

    factor: Array
    scale: Array
    power: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(ABC):
    """The nonlinear part of a cost, over the network's own arcs. It is convex, and never falls.

    Every `load` is the routed load alone, on top of `background`. Arrays may be NumPy's or JAX's.
    """

    is_separable: ClassVar[bool] = True  # a sum over the arcs, so that `curvature` is the whole Hessian

    background: Floats  # [arcs]

    @abstractmethod
    def values(self, load: Array) -> Array:
        """Terms that add up to the cost beyond that of the background; one an arc, if it is separable."""

    @abstractmethod
    def marginal(self, load: Array) -> Array:
        """[arcs]: the gradient."""

    @abstractmethod
    def curvature(self, load: Array) -> Array:
        """[arcs]: the diagonal of the Hessian, or an estimate of it. It is finite."""

    def hessian_product(self, load: Array, change: Array) -> Array:
        """[arcs]: the Hessian times `change`."""
        return self.curvature(load) * change

    def poles(self) -> Array | None:
        """[arcs]: the loads at which the cost becomes infinite. None if it is finite at all loads."""
        return None

    def is_straight(self) -> Bools:
        """[arcs]: where the marginal cost is known to be the same at all loads."""
        return np.zeros(len(self.background), np.bool_)

    def kernel_form(self, guard: Floats | float) -> KernelForm:
        """The marginal cost for the kernels, with each pole guarded as `ArcCost.guard` says."""
        return KernelForm(0.0, 1.0, np.nan)


@dataclass(frozen=True, eq=False)
class ArcCost:
    """`linear @ load`, plus a curve of the first rows' loads.

    The curve may have poles. Methods that start from an overload then work with a guarded copy, which goes on
    as a parabola near each pole. That copy is finite everywhere, and never above the true cost.
    """

    name: str  # of the user's cost, for messages
    linear: Array  # [rows]; inf closes the arcs that load a row
    curve: Curve | None = None
    guard: Floats | None = None  # [arcs]; the parabola starts at this share below the pole

    @property
    def is_linear(self) -> bool:
        return self.curve is None

    @property
    def has_poles(self) -> bool:
        """Whether the cost is Kleinrock's, which is linear on every arc that has no pole."""
        return self.curve is not None and self.curve.poles() is not None

    @cached_property
    def pole(self) -> Array:
        """[rows]: the cost's domain is `load < pole`. It is inf on most rows."""
        poles = self.curve.poles() if self.curve else None
        return np.full(len(self.linear), np.inf) if poles is None else self._on_all_rows(poles, np.inf)

    @cached_property
    def is_straight(self) -> Bools:
        """[rows]: where the marginal cost is known to be the same at all loads."""
        return self._on_all_rows(self.curve.is_straight() if self.curve else np.zeros(0), True) > 0

    @cached_property
    def background(self) -> Floats:
        """[rows]: the load that the curve counts besides the routed one."""
        return self._on_all_rows(self.curve.background if self.curve else np.zeros(0), 0.0)

    def value(self, load: Array) -> Array:
        """The total cost of these loads, beyond that of the background."""
        xp = array_module(load, self.linear)
        total = (xp.where(load != 0, self.linear, 0.0) * load).sum()
        if self.curve is not None:
            inside, beyond = self._split(load)
            total = total + self.curve.values(inside).sum()
            if beyond is not None:
                slope = self.curve.marginal(inside) + self.curve.curvature(inside) * beyond / 2
                total = total + (xp.where(beyond != 0, slope, 0.0) * beyond).sum()
        return float(total) if xp is np else total

    def marginal(self, load: Array) -> Array:
        """[rows]: the gradient; inf on a closed row, and from an unguarded pole on."""
        if self.curve is None:
            return self.linear + 0.0
        inside, beyond = self._split(load)
        marginal = self.curve.marginal(inside)
        if beyond is not None:
            marginal = marginal + self.curve.curvature(inside) * beyond
        return self.linear + self._on_all_rows(marginal, 0.0)

    def curvature(self, load: Array) -> Array:
        """[rows]: the diagonal of the Hessian, or an estimate of it. It is finite."""
        if self.curve is None:
            return array_module(load).zeros(len(load))
        return self._on_all_rows(self.curve.curvature(self._split(load)[0]), 0.0)

    def hessian_product(self, load: Array, change: Array) -> Array:
        """[rows]: the Hessian at `load` times `change`."""
        if self.curve is None:
            return 0 * change
        inside = self._split(load)[0]
        return self._on_all_rows(self.curve.hessian_product(inside, change[: len(inside)]), 0.0)

    def kernel_terms(self, load: Floats) -> Floats:
        """[rows, COLUMNS]: the marginal costs as the table of `jaxmcf_kernels.base.slopes`, at these loads.

        An arc whose shape the kernels do not know gets its quadratic model about `load`.
        """
        terms = np.zeros((len(load), COLUMNS))
        terms[:, LOAD], terms[:, BASE], terms[:, SCALE] = load + self.background, self.linear, 1.0
        if self.curve is None:
            return terms
        inside = self._split(load)[0]
        own, form = terms[: len(inside)], self.curve.kernel_form(0.0 if self.guard is None else self.guard)
        own[:, FACTOR], own[:, SCALE], own[:, POWER] = form
        is_modelled = np.isnan(own[:, POWER])
        if is_modelled.any():
            curvature = self.curve.curvature(inside)
            intercept = self.curve.marginal(inside) - curvature * own[:, LOAD]
            own[is_modelled, BASE] += intercept[is_modelled]
            own[is_modelled, FACTOR] = curvature[is_modelled]
            own[is_modelled, SCALE] = own[is_modelled, POWER] = 1.0
        return terms

    @cached_property
    def has_exact_kernel(self) -> bool:
        """Whether `kernel_terms` is the cost itself. If not, a step on its terms needs a line search."""
        return self.curve is None or not np.isnan(self.curve.kernel_form(0.0).power).any()

    def guarded(self) -> "ArcCost":
        """A stand-in that is finite at any load."""
        poles = self.curve.poles() if self.curve else None
        return self if poles is None else replace(self, guard=np.full(len(poles), FIRST_GUARD))

    def is_guarded(self, load: Floats) -> Bools:
        """[rows]: where these loads lie on a guard's parabola, so that the stand-in is not the true cost."""
        return load > (np.inf if self.guard is None else (1 - self._on_all_rows(self.guard, 0.0)) * self.pole)

    def nearer_poles(self, load: Floats, limit: Floats | float = np.inf) -> "ArcCost":
        """A stand-in that is true a little further, on the arcs whose loads are near their guards.

        A guard that is already well past its row's hard `limit` stays. A steeper cost there would only take
        the place of that limit's price, and be far harder to minimise.
        """
        if self.guard is None:
            return self
        arcs = slice(len(self.guard))
        is_near = np.minimum(load, limit)[arcs] > (1 - NEAR_GUARD * self.guard) * self.pole[arcs]
        return replace(self, guard=np.maximum(self.guard * np.where(is_near, 0.5, 1.0), POLE_MARGIN))

    def with_background(self, background: Floats) -> "ArcCost":
        """The cost of loads that come on top of this one of each arc."""
        return replace(self, curve=self.curve and replace(self.curve, background=background))

    def with_rows(self, linear: Floats) -> "ArcCost":
        """Return a copy with more rows at the end, which have these linear costs."""
        return replace(self, linear=np.append(self.linear, linear))

    def without_linear_part(self) -> "ArcCost":
        """Return a copy with a linear cost of 0 on every row that is open."""
        return replace(self, linear=np.where(self.linear < np.inf, 0.0, np.inf))

    def _split(self, load: Array) -> tuple[Array, Array | None]:
        """The curve's loads as far as the guards, and what lies beyond; None for that if there are none."""
        assert self.curve is not None
        load = load[: len(self.curve.background)]
        if self.guard is None:
            return load, None
        inside = array_module(load).minimum(load, (1 - self.guard) * self.pole[: len(load)])
        return inside, load - inside

    def _on_all_rows(self, values: Array, fill: float) -> Array:
        xp, missing = array_module(values), len(self.linear) - len(values)
        return xp.concatenate((values, xp.full(missing, fill))) if missing else values


def total_cost(unit_cost: Floats, load: Floats) -> float:
    """`unit_cost @ load`, where a cost of inf on an empty arc adds nothing."""
    return float((np.where(load != 0, unit_cost, 0.0) * load).sum())
