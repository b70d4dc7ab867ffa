"""A spanning tree for each commodity, and a complementary arc for each active row.

The working matrix says how the active rows' loads change as flow goes round the complementary arcs' cycles.
"""

import numpy as np

from jaxmcf.methods.partitioning.variables import Variables
from jaxmcf.methods.partitioning.working_matrix import WorkingMatrix
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.cheapest_flows import SpanningTrees
from jaxmcf_kernels.arrays import NONE
from jaxmcf_kernels.partitioning import Trees, complete, cycle_costs, exchange, put_in_order


class Basis:
    """It changes in place. The other rows' loads are basic too."""

    def __init__(self, variables: Variables, first: SpanningTrees) -> None:
        self.variables, self.trees = variables, _flat(variables, first)
        self.is_basic = np.arange(len(variables)) >= variables.first_row
        self.is_basic[self.trees.link] = True
        self.active: Ints = np.zeros(0, np.int64)
        self.complementary: Ints = np.zeros(0, np.int64)
        self._working = WorkingMatrix(np.zeros((0, 0)))
        self._every_arc, self._no_supply = np.arange(variables.arcs), 0 * variables.supply

    def direction(self, moving: Ints | int, amount: Floats | float) -> Floats:
        """How all variables change when these nonbasic ones do."""
        change = np.zeros(len(self.variables))
        change[moving] = amount
        self._solve(change, self._no_supply)
        return change

    def settle(self, x: Floats) -> None:
        """The basic variables afresh from the others."""
        for _ in range(2):  # the second pass takes out the working matrix's rounding
            self._solve(x, self.variables.supply)

    def reduced(self, gradient: Floats, arcs: Ints | None = None) -> Floats:
        """The slope along each nonbasic variable's direction: of the active rows, and these arcs or all."""
        arcs, reduced = self._every_arc if arcs is None else arcs, np.zeros(len(gradient))
        if len(self.active):
            reduced[self.active] = self._working.solve_transposed(self._round(gradient, self.complementary))
            gradient = gradient - reduced
        reduced[arcs] = self._round(gradient, arcs)
        return reduced

    def unit(self, variable: int) -> Floats:
        vector = np.zeros(len(self.variables))
        vector[variable] = 1.0
        return vector

    def pivot(self, entering: int, leaving: int) -> None:
        first_row = self.variables.first_row
        self.is_basic[entering], self.is_basic[leaving] = True, False
        if leaving < first_row and leaving not in self.complementary and not self._unhang(leaving):
            self._exchange(entering, leaving)
        elif entering < first_row and leaving < first_row:
            place = _place(leaving, self.complementary)
            self.complementary[place] = entering
            self._working.set_column(place, self._column(entering))
        elif entering < first_row:
            column, self.complementary = self._column(entering), np.append(self.complementary, entering)
            self._working.append(column, self._row(leaving))
            self.active = np.append(self.active, leaving)
        elif leaving < first_row:
            row, place = _place(entering, self.active), _place(leaving, self.complementary)
            self.active, self.complementary = (
                np.delete(self.active, row),
                np.delete(self.complementary, place),
            )
            self._working.remove(row, place)
        else:
            place = _place(entering, self.active)
            self.active[place] = leaving
            self._working.set_row(place, self._row(leaving))

    def refactor(self) -> None:
        """If rounding has made the working matrix singular, the trees alone are a basis still."""
        size = len(self.active)
        self._working = WorkingMatrix(np.reshape([*map(self._column, self.complementary)], (size, size)).T)
        if self._working.is_singular:
            self.is_basic[self.active], self.is_basic[self.complementary] = True, False
            self.active, self.complementary = self.active[:0], self.complementary[:0]
            self._working = WorkingMatrix(np.zeros((0, 0)))

    def _solve(self, x: Floats, supply: Floats) -> None:
        wanted = x[self.active]
        complete(self.variables.matrix, self.trees, x, supply)
        if (miss := wanted - x[self.active]).any():
            x[self.complementary] += self._working.solve(miss)
            complete(self.variables.matrix, self.trees, x, supply)
            x[self.active] = wanted

    def _unhang(self, leaving: int) -> bool:
        """Swap a tree arc with a complementary arc whose cycle takes it, if there is one."""
        crossing = self._row(leaving)
        if not crossing.any():
            return False
        place = int(np.argmax(np.abs(crossing)))
        # The other cycles that took the tree arc now go round by that cycle instead.
        detour = -crossing[place] * crossing
        detour[place] = crossing[place] - 1
        if detour.any():
            self._working.add_outer(self._working.column(place), detour)
        self._exchange(int(self.complementary[place]), leaving)
        self.complementary[place] = leaving
        return True

    def _exchange(self, entering: int, leaving: int) -> None:
        exchange(self.variables.matrix, self.trees, entering, _place(leaving, self.trees.link))

    def _round(self, gradient: Floats, arcs: Ints) -> Floats:
        return cycle_costs(self.variables.matrix, self.trees, gradient, arcs)

    def _row(self, variable: int) -> Floats:
        """How it changes round each complementary arc's cycle."""
        return self._round(self.unit(variable), self.complementary)

    def _column(self, arc: int) -> Floats:
        """How the active rows change round its cycle."""
        change = self.unit(arc)
        complete(self.variables.matrix, self.trees, change, self._no_supply)
        return change[self.active]


def _place(variable: int, among: Ints) -> int:
    return int(np.argmax(among == variable))


def _flat(variables: Variables, trees: SpanningTrees) -> Trees:
    (commodities, count), node = trees.parent.shape, np.arange(trees.parent.size)
    commodity, parent, own = node // count, trees.parent.ravel(), trees.link.ravel()
    link = np.where(own == NONE, variables.arcs + node, variables.form.first[commodity] + own)
    up = np.ones(len(node))
    up[own != NONE] = np.where(variables.matrix.tail[link[own != NONE]] == node[own != NONE], 1.0, -1.0)
    flat = Trees(count, np.where(parent == NONE, NONE, commodity * count + parent), link, up, node.copy())
    for one in range(commodities):
        put_in_order(flat, one)
    return flat
