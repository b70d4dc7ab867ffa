"""The paths that have been generated, and the LP over them.

Each pair has a base path, and each of its other paths differs from that by a cycle. Pairs that have the same
cycles form a group, which takes one row of the LP and a column for each cycle. On a sparse network few cycles
serve very many pairs, so the LP stays far smaller than one with a row for each pair.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from jaxmcf.linalg.highs_lp import LP, TIGHT, solve_lp
from jaxmcf.masters.job import Job
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf_kernels.base.arrays import NONE

OPTIONS = {**TIGHT, "presolve": "off", "simplex_strategy": 4}  # primal: an optimum stays feasible
MIXER = np.int64(0x2545F4914F6CDD1D)  # odd; it scrambles a cycle's key, so that sums of keys do not collide


class Program(NamedTuple):
    """A stage's LP. Pairs send `fixed + direction @ z`, for z within its bounds and `totals @ z >= least`."""

    fixed: Floats  # [pairs]
    direction: sparse.csc_array  # [pairs, variables]
    gain: Floats  # [variables]; `gain @ z - cost @ load` is maximised
    lower: Floats
    upper: Floats
    totals: sparse.csr_array  # [totals, variables]
    least: Floats
    cost: Floats  # [rows]


class Vertex(NamedTuple):
    """The optimum of a `Program` over a pool's paths."""

    pool: "Pool"
    z: Floats
    price: Floats  # [rows]; for a unit of load
    multiplier: Floats  # [totals]
    share: Floats  # [columns]; of its group's flow
    load: Floats  # [rows]
    is_basic: "Basis"


class Basis(NamedTuple):
    """Which variables and slacks of an LP are basic."""

    z: Bools
    columns: Bools
    limits: Bools
    groups: Bools
    totals: Bools


class _Groups(NamedTuple):
    leader: Ints  # [groups]; its first pair
    of_pair: Ints  # [pairs]
    of_column: Ints  # [columns]; ascending
    cycle: Ints  # [columns]; ascending within a group

    def column(self, group: Ints, cycle: Ints) -> Ints:
        """Return the columns that these groups have for these cycles, or NONE."""
        known, asked = np.append((self.of_column << 32) + self.cycle, NONE), (group << 32) + cycle
        place = np.searchsorted(known[:-1], asked)
        return np.where(known[place] == asked, place, NONE)


@dataclass(frozen=True, eq=False)
class Pool:
    """The paths of the pairs of `base`. A key is a random number that names a cycle or a group."""

    base: PathColumns
    base_load: sparse.csr_array  # [pairs, rows]
    row_key: Ints  # [rows]; a cycle's key is the sum of these over its loads
    group_key: Ints  # [pairs]
    cycles: sparse.csr_array  # [cycles, rows]
    cycle_key: Ints  # [cycles]
    others: tuple[PathColumns, ...]  # the other paths
    owner: Ints  # [other paths]; the pair of each
    cycle: Ints  # [other paths]

    @classmethod
    def of(cls, base: PathColumns, *, shares_cycles: bool) -> Self:
        """Unless the pairs share cycles, each is a group by itself."""
        random, rows, none = np.random.default_rng(0), len(base.form.rows), np.zeros(0, np.int64)
        row_key, own = (random.integers(2**62, size=count) for count in (rows, len(base)))
        cycles = sparse.csr_array((0, rows))
        return cls(base, _loads(base), row_key, own * (not shares_cycles), cycles, none, (), none, none)

    def with_paths(self, paths: PathColumns, pairs: Ints) -> Self:
        """Return the pool with one more path for each of these pairs."""
        change = _loads(paths) - self.base_load[pairs]
        key = change.astype(np.int64) @ self.row_key
        distinct, first, which = np.unique(
            np.append(self.cycle_key, key), return_index=True, return_inverse=True
        )
        new, known = np.sort(first[first >= len(self.cycle_key)]), len(self.cycle_key)
        place = np.where(first < known, first, known + np.searchsorted(new, first))
        group_key = self.group_key.copy()
        group_key[pairs] += (key ^ (key >> 31)) * MIXER
        return replace(
            self,
            group_key=group_key,
            cycles=sparse.vstack((self.cycles, change[new - known]), format="csr"),
            cycle_key=np.append(self.cycle_key, distinct[which[new]]),
            others=(*self.others, paths),
            owner=np.append(self.owner, pairs),
            cycle=np.append(self.cycle, place[which[known:]]),
        )

    @cached_property
    def _groups(self) -> _Groups:
        _, leader, group = np.unique(self.group_key, return_index=True, return_inverse=True)
        own = np.flatnonzero(leader[group[self.owner]] == self.owner)
        own = own[np.lexsort((self.cycle[own], group[self.owner[own]]))]
        return _Groups(leader, group, group[self.owner[own]], self.cycle[own])

    @property
    def columns(self) -> int:
        return len(self._groups[2])

    def least_costs(self, cost: Floats) -> Floats:
        """Return [pairs]: the cost of each pair's cheapest path in the pool."""
        leader, group, of_column, cycle = self._groups
        saving = np.zeros(len(leader))
        np.minimum.at(saving, of_column, (self.cycles @ cost)[cycle])
        return self.base_load @ cost + saving[group]

    def solve(self, job: Job, program: Program, last: Vertex | None) -> Vertex | None:
        """Return the optimum, from the basis of the `last` one; None if HiGHS fails or time is up."""
        (leader, group, of_column, cycle), rows = self._groups, job.limited
        unit = float(np.median(job.capacity[rows])) if len(rows) else job.form.largest_amount
        per_flow, count = unit / job.capacity[rows], len(cycle)
        in_group = sparse.csc_array(
            (np.ones(len(group)), group, np.arange(len(group) + 1)), (len(leader), len(group))
        )
        on_cycles = sparse.csc_array((np.ones(count), of_column, np.arange(count + 1)), (len(leader), count))
        growth, fixed_load = in_group @ program.direction, program.fixed @ self.base_load
        loads = sparse.vstack((program.direction.T @ self.base_load, self.cycles[cycle]), format="csr")
        totals = sparse.hstack((-program.totals, sparse.csr_array((len(program.least), count))))
        matrix = sparse.vstack(
            ((loads[:, rows] * per_flow).T, sparse.hstack((-growth, on_cycles)), totals), format="csc"
        )
        most = np.concatenate(
            (
                1 - fixed_load[rows] / job.capacity[rows],
                in_group @ program.fixed / unit,
                -program.least / unit,
            )
        )
        bounds = (
            np.append(program.lower / unit, np.zeros(count)),
            np.append(program.upper / unit, np.full(count, np.inf)),
        )
        cost = loads @ program.cost - np.append(program.gain, np.zeros(count))
        sizes = len(program.gain), count, len(rows), len(leader), len(program.least)
        basis = Basis(*(np.full(size, part > 1) for part, size in enumerate(sizes)))
        is_basic = np.concatenate(basis if last is None else self._inherited(basis, last))
        found = solve_lp(
            LP(cost, *bounds, matrix, np.full(len(most), -np.inf), most), job.clock, OPTIONS, is_basic
        )
        if found is None:
            return None
        z, moved = np.split(unit * found.x, [len(program.gain)])
        moved, price = moved.clip(0), np.zeros(len(job.capacity))
        price[rows] = found.price[: len(rows)].clip(0) * per_flow
        whole = np.maximum(in_group @ program.fixed + growth @ z, on_cycles @ moved)[of_column]
        share = np.divide(moved, whole, np.zeros(count), where=whole > 0)
        multiplier, load = (
            found.price[len(rows) + len(leader) :].clip(0),
            fixed_load + np.append(z, moved) @ loads,
        )
        basis = Basis(*np.split(found.is_basic, np.cumsum(sizes[:-1])))
        return Vertex(self, z, price, multiplier, share, load, basis)

    def _inherited(self, blank: Basis, last: Vertex) -> Basis:
        """Return the last basis for these groups, which have split since, and gained columns.

        The part with a group's leader keeps its basis. Any other starts with all its flow where most was.
        """
        now, old, was = self._groups, last.pool._groups, last.is_basic
        parent = old.of_pair[now.leader]
        is_heir, most = old.leader[parent] == now.leader, np.full(len(old.leader), NONE)
        most[old.of_column[last.share > 1 / 2]] = np.flatnonzero(last.share > 1 / 2)
        column = old.column(parent[now.of_column], now.cycle)
        columns = np.where(
            is_heir[now.of_column],
            np.append(was.columns, False)[column],
            column == most[parent[now.of_column]],
        )
        groups = np.where(is_heir, was.groups[parent], most[parent] == NONE)
        z, totals = (
            own if len(own) == len(new) else new
            for own, new in ((was.z, blank.z), (was.totals, blank.totals))
        )
        return Basis(z, columns & (column != NONE), was.limits, groups, totals)

    def flows(self, sent: Floats, share: Floats) -> PathColumns:
        """Return the paths in use, if the pairs send these amounts in these shares of the columns."""
        own = share[self._groups.column(self._groups.of_pair[self.owner], self.cycle)]
        flow = np.append(sent * (1 - np.bincount(self.owner, own, len(sent))).clip(0), own * sent[self.owner])
        return replace(PathColumns.joined((self.base, *self.others)), flow=flow).keeping(flow > 0)


def _loads(paths: PathColumns) -> sparse.csr_array:
    """Return [paths, rows]."""
    shape = len(paths), len(paths.form.graph.tail)
    return sparse.csr_array((np.ones(len(paths.arcs)), paths.arcs, paths.first), shape) @ paths.form.by_arc
