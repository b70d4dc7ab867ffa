"""An independent answer for small problems: HiGHS solves the LP over a list of every allowed path."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

import jaxmcf
from problems import INF, planning

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def kinds(problem):
    names = problem.demand.user_class if problem.classes else [None] * len(problem.demand.amount)
    return [problem.classes[name] if problem.classes else jaxmcf.UserClass() for name in names]


def simple_paths(problem, entry):
    """Each as its arcs' positions. Closed arcs are left out."""
    network, kind = problem.network, kinds(problem)[entry]
    tail, head, zones = network.tail.tolist(), network.head.tolist(), network.no_through.tolist()
    ways = [(arc, tail[arc], head[arc]) for arc in range(len(tail))]
    ways += [(arc, end, start) for arc, start, end in ways if network.undirected[arc]]
    is_open = (
        (getattr(problem.cost, "unit_cost", 0) < INF)
        & (problem.capacity > 0)
        & ~np.isin(network.ids, kind.barred)
    )

    def onwards(nodes, arcs):
        if nodes[-1] == problem.demand.destination[entry]:
            yield arcs
        elif len(nodes) == 1 or nodes[-1] not in zones:
            for arc, start, end in ways:
                if start == nodes[-1] and end not in nodes and is_open[arc]:
                    yield from onwards([*nodes, end], [*arcs, arc])

    return [path for path in onwards([problem.demand.origin.item(entry)], []) if path]


class PathLP:
    """`allowed(entry, paths)` chooses among an entry's simple paths. Hop limits are applied here."""

    def __init__(self, problem, allowed=lambda entry, paths: paths):
        self.problem, demand, arcs = problem, problem.demand, len(problem.capacity)
        self.moving = np.flatnonzero((demand.amount > 0) & (demand.origin != demand.destination))
        hops = np.broadcast_to(INF if problem.max_hops is None else problem.max_hops, len(demand.amount))
        columns = [
            (e, path)
            for e in self.moving
            for path in allowed(e, simple_paths(problem, e))
            if len(path) <= hops[e]
        ]
        self.entry = np.array([entry for entry, _ in columns], int)
        self.of_pair = 1.0 * (self.moving[:, None] == self.entry)
        own = kinds(problem)
        self.load = (
            np.array([own[e].equivalents * np.bincount(path, minlength=arcs) for e, path in columns])
            .reshape(-1, arcs)
            .T
        )
        tolls = [np.broadcast_to(kind.toll / kind.value_of_time, arcs) for kind in own]
        self.toll = np.array([tolls[entry] @ self.load[:, column] for column, entry in enumerate(self.entry)])
        rows = [
            np.isin(range(arcs), members) for members in (problem.bundles.arcs if problem.bundles else ())
        ]
        rows, limit = (
            np.vstack([np.eye(arcs), *rows]),
            np.append(problem.capacity, problem.bundles.capacity if problem.bundles else ()),
        )
        self.rows, self.limit = rows[limit < INF], limit[limit < INF]
        self.amount, self.is_cut_off = demand.amount[self.moving], ~self.of_pair.any(1)

    def least(self, cost, *, scale=1.0, must_go=False, total=0.0):
        """Of `cost @ flow`, within `scale` times the limits, sending at least `total`; inf if none."""
        must_go, is_finite = np.broadcast_to(must_go, len(self.amount)), self.amount < INF
        matrix = np.vstack(
            [self.rows @ self.load, self.of_pair[is_finite], -self.of_pair[must_go], -np.ones(len(cost))]
        )
        right = [
            scale * self.limit - self.rows @ self.problem.background,
            self.amount[is_finite],
            -self.amount[must_go],
            [-total],
        ]
        found = linprog(
            np.append(cost, 0), np.pad(matrix, ((0, 0), (0, 1))), np.concatenate(right), options=TIGHT
        )
        return found.fun if found.status == 0 else INF

    def congestion(self):
        if self.is_cut_off.any():
            return INF
        matrix = np.column_stack([self.rows @ self.load, -self.limit])
        cost = np.append(np.zeros(len(self.entry)), 1)
        equal = np.pad(self.of_pair, ((0, 0), (0, 1)))
        found = linprog(cost, matrix, -self.rows @ self.problem.background, equal, self.amount, options=TIGHT)
        return found.fun if found.status == 0 else INF

    def throughput(self):
        return -self.least(-np.ones(len(self.entry)))

    def linear(self, unit_cost):
        """The least cost at these costs of the arcs, with the tolls and the penalties."""
        problem = self.problem
        penalty = (
            np.full(len(problem.demand.amount), INF)
            if problem.demand.penalty is None
            else problem.demand.penalty
        )
        penalty = (penalty * [kind.equivalents for kind in kinds(problem)])[self.moving]
        saved = np.where(penalty < INF, penalty, 0)
        cost = np.nan_to_num(unit_cost, posinf=0) @ self.load + self.toll - saved @ self.of_pair
        return self.least(cost, must_go=penalty == INF) + saved @ self.amount

    def optimum(self):
        objective = self.problem.objective
        return getattr(self, objective)() if objective else self.linear(self.problem.cost.unit_cost)

    def unfairness(self, sent):
        """The most that the utility's tangent can gain, over the sum of the weights: 0 at the optimum."""
        weight = np.ones(len(sent)) if self.problem.demand.weight is None else self.problem.demand.weight
        weight, sent = weight[self.moving], sent[self.moving]
        return -self.least(-(weight / sent) @ self.of_pair) / weight.sum() - 1


def small(seed):
    """A problem of `planning` with few enough paths to list, costs that never tie, and by chance a bundle."""
    random = np.random.default_rng(seed)
    problem = next(
        found for shift in range(99) if len((found := planning(seed + 3000 * shift)).capacity) <= 22
    )
    cost, arcs = problem.cost.unit_cost + random.uniform(0.1, 1, len(problem.capacity)), len(problem.capacity)
    members = np.flatnonzero(random.random(arcs) < 0.3)
    bundles = (
        jaxmcf.Bundles([members], 3 + problem.background[members].sum())
        if len(members) and seed % 4 == 0
        else None
    )
    return replace(problem, cost=jaxmcf.Linear(cost), bundles=bundles)


def restricted(problem, seed):
    """The problem with some kind of limit on its paths, and its `PathLP`."""
    random, demand, kind = np.random.default_rng(seed), problem.demand, seed // 3 % 4
    hops = random.choice([1, 2, 3, 4, INF], len(demand.amount), p=[0.05, 0.1, 0.3, 0.3, 0.25])
    if kind < 2:
        problem = replace(problem, max_hops=hops if kind else int(random.integers(2, 6)))
        return problem, PathLP(problem)
    if kind == 2:
        most, costs = int(random.integers(1, 4)), getattr(problem.cost, "unit_cost", None)
        costs = problem.cost.at(0 * problem.capacity.clip(max=1)) if costs is None else costs
        own = [costs + user.toll / user.value_of_time for user in kinds(problem)]
        problem = replace(problem, candidate_paths=most, max_hops=hops if seed % 5 == 0 else None)
        return problem, PathLP(
            problem, lambda entry, paths: sorted(paths, key=lambda path: own[entry][path].sum())[:most]
        )
    pairs, listed = list(zip(demand.origin.tolist(), demand.destination.tolist(), strict=True)), {}
    for entry, pair in enumerate(pairs):
        listed.setdefault(pair, [path for path in simple_paths(problem, entry) if random.random() < 0.8])
    rows = [(*pair, problem.network.ids[path]) for pair, paths in listed.items() for path in paths]
    origin, destination, arcs = ([row[column] for row in rows] for column in range(3))
    problem = replace(problem, candidate_paths=jaxmcf.CandidatePaths(origin, destination, arcs=arcs))
    return problem, PathLP(
        problem, lambda entry, paths: [path for path in paths if path in listed[pairs[entry]]]
    )


def assert_solved(problem, solution, optimum):
    assert solution.status == ("infeasible" if optimum == INF else "optimal"), solution.message
    assert jaxmcf.verify(problem, solution).failed == []
    assert np.isclose(solution.objective, optimum, rtol=2e-6, atol=1e-8)
