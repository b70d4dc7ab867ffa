"""Phase 2 under a nonlinear objective: Murtagh and Saunders's reduced-gradient method (Section 4.3)."""

import numpy as np

from jaxmcf.linalg.line_search import minimise_step
from jaxmcf.methods.partitioning.directions import QuasiNewton, truncated_newton
from jaxmcf.methods.partitioning.objective import Objective
from jaxmcf.methods.partitioning.simplex import Simplex, Step
from jaxmcf.methods.partitioning.tuning import LINE_SEARCH_ACCURACY, NEGLIGIBLE_STEP, RELEASE_RATIO
from jaxmcf.model.checks import Floats, Ints
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.simplex.partitioning import choose_entering


class Superbasics:
    """The variables that move freely outside the basis, with a model of the reduced Hessian over them.

    A nonlinear optimum need not be a vertex. So a step moves all superbasic variables at once, while the
    basic ones follow and the nonbasic ones stay. It changes this object and the simplex in place.

    Attributes:
        simplex: the point and the basis.
        objective: what is minimised.
        members: the superbasic variables, in the order of the reduced gradient's entries.
        quasi_newton_directions: how many have been computed so far.
        truncated_newton_directions: likewise.
    """

    def __init__(self, simplex: Simplex, objective: Objective, quasi_newton_up_to: int) -> None:
        self.simplex, self.objective, self._quasi_newton_up_to = simplex, objective, quasi_newton_up_to
        self.quasi_newton_directions = self.truncated_newton_directions = 0
        self._may_release = True  # whether the next step may add a superbasic variable
        self.clear()

    def clear(self) -> None:
        """Make all superbasic variables nonbasic, at their present values, and drop the Hessian's model."""
        self.members: Ints = np.zeros(0, np.int64)
        self._diagonal = np.zeros(0)  # [members]; of the reduced Hessian, each entry as of its release
        self._quasi_newton: QuasiNewton | None = None

    def step(self, tolerance: float) -> bool:
        """Take one step of the paper's phase 2, whose step numbers the comments give.

        Returns:
            False if no reduced cost improves by more than `tolerance`, or the line search finds no descent.
        """
        simplex, gradient = self.simplex, self.objective.gradient(self.simplex.x)
        if simplex.uses_blands_rule:
            self.clear()  # the rule is for simplex steps, which move one variable at a time
        reduced_gradient = self._price(simplex.basis.reduced_costs(gradient), tolerance)  # 2
        if self._may_release and np.abs(reduced_gradient).max(initial=0.0) <= tolerance:  # 1 and 8
            return False
        self._may_release = True
        if not reduced_gradient.any():
            return True
        own_direction = self._search_direction(reduced_gradient)  # 3 (i)
        direction = simplex.basis.direction(self.members, own_direction)  # 3 (ii)
        longest = simplex.ratio_test(direction)  # 4
        length = self._line_search(direction, float(reduced_gradient @ own_direction), longest.length)  # 5
        is_blocked = length == longest.length
        if length == 0 and not is_blocked:
            self.clear()
            return False
        simplex.move(direction, longest if is_blocked else Step(length))
        if length and self._quasi_newton:  # 6
            gradient_change = self._reduce(self.objective.gradient(simplex.x) - gradient)
            self._quasi_newton.update(length * own_direction, gradient_change)
        if is_blocked:  # 7
            # A superbasic that blocks at once was released too soon, so the others first take a step alone.
            self._may_release = length > 0 or longest.blocking not in self.members
            self._make_nonbasic(longest.blocking)
        return True

    def _price(self, reduced: Floats, tolerance: float) -> Floats:
        """Release the nonbasic variable of best reduced cost, if that exceeds the superbasic ones' enough.

        Returns:
            [members]: the reduced gradient, with any new member's entry last.
        """
        simplex, is_excluded = self.simplex, self.simplex.basis.is_basic.copy()
        is_excluded[self.members] = True
        threshold = max(tolerance, RELEASE_RATIO * np.abs(reduced[self.members]).max(initial=0.0))
        best = choose_entering(
            reduced, simplex.x, simplex.bounds, is_excluded, threshold, simplex.uses_blands_rule
        )
        if best != NONE and self._may_release:
            self._make_superbasic(best, reduced[best])
        return reduced[self.members]

    def _make_superbasic(self, variable: int, reduced_cost: float) -> None:
        direction = self.simplex.basis.direction(variable, 1.0)
        curvature = float(direction @ self.objective.hessian_product(self.simplex.x, direction))
        # Where the objective is flat or concave, this floor limits the Newton step to `flow_scale`.
        curvature = max(abs(reduced_cost) / self.objective.flow_scale, curvature)
        self.members, self._diagonal = np.append(self.members, variable), np.append(self._diagonal, curvature)
        if self._quasi_newton:
            self._quasi_newton.add_variable(curvature)

    def _make_nonbasic(self, blocking: int) -> None:
        """Fix a variable at the bound that it has reached, which leaves one superbasic fewer.

        If it was basic, the superbasic with the largest pivot element takes its place in the basis.
        """
        basis = self.simplex.basis
        is_basic = basis.is_basic[blocking]
        # The change in `blocking` for a unit change in each superbasic.
        rate = self._reduce(basis.variables.unit_vector(blocking)) if is_basic else self.members == blocking
        index = int(np.argmax(np.abs(rate)))
        if is_basic:
            self.simplex.pivot(int(self.members[index]), blocking)
        self.members, self._diagonal = np.delete(self.members, index), np.delete(self._diagonal, index)
        if self._quasi_newton:
            self._quasi_newton.eliminate_variable(index, normal=1.0 * rate)

    def _search_direction(self, reduced_gradient: Floats) -> Floats:
        """[members]: quasi-Newton's direction, or truncated Newton's if they are too many for a dense M."""
        if len(reduced_gradient) > self._quasi_newton_up_to:
            self._quasi_newton = None
            self.truncated_newton_directions += 1
            return truncated_newton(self._reduced_hessian_product, reduced_gradient, self._diagonal)
        model = self._quasi_newton
        if model is None or not reduced_gradient @ model.direction(reduced_gradient) < 0:
            model = self._quasi_newton = QuasiNewton(self._diagonal)  # restart if it gives no descent
        self.quasi_newton_directions += 1
        return model.direction(reduced_gradient)

    def _line_search(self, direction: Floats, first_slope: float, longest: float) -> float:
        """A step of at most `longest` that nearly minimises the objective along `direction`."""
        x, objective = self.simplex.x, self.objective
        if longest * np.abs(direction).max() <= NEGLIGIBLE_STEP * objective.flow_scale:
            return longest
        gradient = objective.gradient(x)

        def slope(step: float) -> float:
            # `first_slope` comes from reduced costs, and has lost fewer digits than `gradient @ direction`.
            return first_slope + float((objective.gradient(x + step * direction) - gradient) @ direction)

        with np.errstate(invalid="ignore", over="ignore"):  # a slope of inf or NaN marks too long a step
            step = minimise_step(slope, first_slope, 1.0, longest, -LINE_SEARCH_ACCURACY * first_slope)
        return objective.backtrack(x, direction, step)

    def _reduce(self, vector: Floats) -> Floats:
        """[members]: `Z.T @ vector`, where column j of Z is `basis.direction(members[j], 1)`."""
        basis = self.simplex.basis
        return basis.reduced_costs(vector, self.members[self.members < basis.variables.arcs])[self.members]

    def _reduced_hessian_product(self, own_direction: Floats) -> Floats:
        """[members]: `Z.T @ Hessian @ Z @ own_direction`."""
        direction = self.simplex.basis.direction(self.members, own_direction)
        return self._reduce(self.objective.hessian_product(self.simplex.x, direction))
