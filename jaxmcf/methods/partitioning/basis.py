"""The partitioned basis (Section 3): solves with it, and its pivots.

The basic variables are the arcs of a spanning tree for each commodity, one complementary arc for each active
row, and the loads of all other rows. A row is active if its load is nonbasic.

A complementary arc closes a cycle in its commodity's tree. Entry (i, j) of the working matrix, the paper's Q,
is the change in the load of active row i when one unit goes round the cycle of complementary arc j. It is the
Schur complement of the trees in the basis, and the only matrix that is factored.
"""

import numpy as np

from jaxmcf.methods.partitioning.tuning import SOLVE_PASSES
from jaxmcf.methods.partitioning.variables import Variables
from jaxmcf.methods.partitioning.working_matrix import WorkingMatrix
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.cheapest_flows import SpanningTrees
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.simplex.partitioning import Trees, order_tree, pivot_tree, reduced_costs, solve_tree_flows


class Basis:
    """A basis, which starts as the trees of phase 0 with no active row. `pivot` changes it in place.

    Attributes:
        variables: the numbering that all indices and vectors follow.
        trees: the commodities' spanning trees.
        is_basic: [variables].
        active: the load variable of each active row, in the order of the working matrix's rows.
        complementary: the complementary arcs, in the order of its columns.
    """

    def __init__(self, variables: Variables, trees: SpanningTrees) -> None:
        self.variables, self.trees = variables, _renumbered(trees, variables)
        self.is_basic = np.arange(len(variables)) >= variables.first_row
        self.is_basic[self.trees.parent_arc] = True
        self.active: Ints = np.zeros(0, np.int64)
        self.complementary: Ints = np.zeros(0, np.int64)
        self._working = WorkingMatrix(np.zeros((0, 0)))
        self._every_arc, self._no_supply = np.arange(variables.arcs), 0 * variables.supply

    def direction(self, moving: Ints | int, amount: Floats | float) -> Floats:
        """[variables]: the change in all variables when those in `moving` change by `amount`.

        `moving` must lie outside the basis. The basic variables follow, so that all equations still hold.
        """
        change = np.zeros(len(self.variables))
        change[moving] = amount
        self._solve(change, self._no_supply)
        return change

    def recompute_basics(self, x: Floats) -> None:
        """Overwrite the basic variables in `x` with the values that the others and the supplies imply."""
        for _ in range(SOLVE_PASSES):
            self._solve(x, self.variables.supply)

    def reduced_costs(self, gradient: Floats, arcs: Ints | None = None) -> Floats:
        """[variables]: `gradient @ direction(j, 1)` for each nonbasic variable j, by equations (11) to (13).

        For an active row's load that is the row's dual. If `arcs` are given, other arcs' entries are left 0.
        """
        arcs, reduced = self._every_arc if arcs is None else arcs, np.zeros(len(gradient))
        if len(self.active):
            cycle_costs = self._cycle_costs(gradient, self.complementary)
            reduced[self.active] = self._working.solve_transposed(cycle_costs)
            gradient = gradient - reduced
        reduced[arcs] = self._cycle_costs(gradient, arcs)
        return reduced

    def pivot(self, entering: int, leaving: int) -> None:
        """Exchange a basic variable for a nonbasic one, and update the trees and the working matrix.

        These are the six cases of Section 4.3 (d). A leaving tree arc is first made complementary if it can
        be, which leaves five.
        """
        self.is_basic[entering], self.is_basic[leaving] = True, False
        arc_enters, arc_leaves = entering < self.variables.first_row, leaving < self.variables.first_row
        if arc_leaves and leaving not in self.complementary and not self._make_complementary(leaving):
            self._pivot_tree(entering, leaving)  # no complementary arc's cycle changes
        elif arc_enters and arc_leaves:
            self._replace_complementary_arc(leaving, entering)
        elif arc_enters:
            self._activate_row(leaving, entering)
        elif arc_leaves:
            self._deactivate_row(entering, leaving)
        else:
            self._replace_active_row(entering, leaving)

    def refactor(self) -> None:
        """Build the working matrix from the trees, and factor it.

        If rounding has made it singular, all rows become inactive: trees and loads are always a basis.
        """
        size = len(self.active)
        columns = [self._working_column(arc) for arc in self.complementary]
        self._working = WorkingMatrix(np.reshape(columns, (size, size)).T)
        if self._working.is_singular:
            self.is_basic[self.active], self.is_basic[self.complementary] = True, False
            self.active, self.complementary = self.active[:0], self.complementary[:0]
            self._working = WorkingMatrix(np.zeros((0, 0)))

    def _solve(self, x: Floats, supply: Floats) -> None:
        """Set the basic variables in `x` from the others, by equations (8) to (10).

        The trees alone conserve flow. The complementary arcs then restore the active rows' loads.
        """
        active_load = x[self.active]
        solve_tree_flows(self.variables.matrix, self.trees, x, supply)
        if (residual := active_load - x[self.active]).any():
            x[self.complementary] += self._working.solve(residual)
            solve_tree_flows(self.variables.matrix, self.trees, x, supply)
            x[self.active] = active_load

    def _replace_complementary_arc(self, old: int, new: int) -> None:
        column = _index(self.complementary, old)
        self.complementary[column] = new
        self._working.set_column(column, self._working_column(new))

    def _replace_active_row(self, old: int, new: int) -> None:
        row = _index(self.active, old)
        self.active[row] = new
        self._working.set_row(row, self._working_row(new))

    def _activate_row(self, load: int, arc: int) -> None:
        column = self._working_column(arc)
        self.complementary = np.append(self.complementary, arc)
        self._working.append(column, self._working_row(load))
        self.active = np.append(self.active, load)

    def _deactivate_row(self, load: int, arc: int) -> None:
        row, column = _index(self.active, load), _index(self.complementary, arc)
        self.active, self.complementary = np.delete(self.active, row), np.delete(self.complementary, column)
        self._working.remove(row, column)

    def _make_complementary(self, tree_arc: int) -> bool:
        """Swap a tree arc with a complementary arc whose cycle contains it. False if there is none.

        The set of basic variables stays the same.
        """
        sign = self._working_row(tree_arc)  # of the tree arc in each cycle; 0 where it is absent
        if not sign.any():
            return False
        swapped = int(np.argmax(np.abs(sign)))
        # The other cycles through the tree arc now avoid it, by adding or subtracting the swapped cycle. That
        # cycle itself stays, but takes the tree arc's orientation.
        multiple = -sign[swapped] * sign
        multiple[swapped] = sign[swapped] - 1
        if multiple.any():
            self._working.add_outer(self._working.column(swapped), multiple)
        self._pivot_tree(int(self.complementary[swapped]), tree_arc)
        self.complementary[swapped] = tree_arc
        return True

    def _pivot_tree(self, entering: int, leaving: int) -> None:
        pivot_tree(self.variables.matrix, self.trees, entering, _index(self.trees.parent_arc, leaving))

    def _cycle_costs(self, gradient: Floats, arcs: Ints) -> Floats:
        """[len(arcs)]: `gradient` summed round each arc's cycle, with no regard for the active rows."""
        return reduced_costs(self.variables.matrix, self.trees, gradient, arcs)

    def _working_row(self, variable: int) -> Floats:
        """[complementary arcs]: the change in `variable` when one unit goes round each one's cycle."""
        return self._cycle_costs(self.variables.unit_vector(variable), self.complementary)

    def _working_column(self, arc: int) -> Floats:
        """[active rows]: the change in their loads when one unit goes round the cycle of `arc`."""
        change = self.variables.unit_vector(arc)
        solve_tree_flows(self.variables.matrix, self.trees, change, self._no_supply)
        return change[self.active]


def _index(variables: Ints, variable: int) -> int:
    return int(np.argmax(variables == variable))


def _renumbered(trees: SpanningTrees, variables: Variables) -> Trees:
    """The network simplex's trees, which number nodes and arcs by commodity, in one numbering for all."""
    (commodities, size), node = trees.parent.shape, np.arange(trees.parent.size)
    commodity, own_parent, own_arc = node // size, trees.parent.ravel(), trees.parent_arc.ravel()
    is_real = own_arc != NONE
    parent = np.where(own_parent == NONE, NONE, commodity * size + own_parent)
    parent_arc = np.where(is_real, variables.node_arc.first[commodity] + own_arc, variables.arcs + node)
    orientation = np.ones(len(node))
    orientation[is_real] = np.where(variables.matrix.tail[parent_arc[is_real]] == node[is_real], 1.0, -1.0)
    renumbered = Trees(size, parent, parent_arc, orientation, order=node.copy())
    for k in range(commodities):
        order_tree(renumbered, k)
    return renumbered
