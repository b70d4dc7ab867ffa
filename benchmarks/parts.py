"""Parts of a solve: the oracle and its ordering, the jitted masters, gradients, and a warm start."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import jaxmcf
from common import Row, Table, data, in_own_process, median_seconds, one_row, peak_gib, verified
from instances import listed
from jaxmcf_kernels.elimination import ordering

BACKENDS, ROUNDS = ("cpu", "jax"), 3
CHANGED = {
    "Chicago-Sketch, equilibrium": ("Chicago-Sketch", "toll-factor"),
    "planar800, linear": ("planar800",),
}
NETWORKS = {"planar2500": "planar/planar2500", "Philadelphia": "tntp/Philadelphia/Philadelphia_net.tntp"}
BELLMAN_FORD_ORIGINS = 128  # it is slow, so a sample


def read(name: str) -> jaxmcf.Problem:
    return jaxmcf.read(data(NETWORKS[name]), objective="linear", through_zones=True)  # as SciPy must


def scipy_graph(problem: jaxmcf.Problem) -> sparse.csr_matrix:
    network, cost, nodes = problem.network, problem.cost.unit_cost, len(problem.network.nodes)
    order = np.argsort(cost)
    kept = order[np.unique((network.tail_index.astype(int) * nodes + network.head_index)[order], True)[1]]
    return sparse.csr_matrix(
        (cost[kept], (network.tail_index[kept], network.head_index[kept])), (nodes, nodes)
    )


def peak_of_a_routing(name: str, backend: str) -> float:
    """Of a whole process that reads, builds the oracle and routes."""
    problem = read(name)
    jaxmcf.Oracle(problem, backend).route(problem.cost.unit_cost)
    return peak_gib()


def oracle_rows(name: str) -> Iterator[list[str]]:
    problem = read(name)
    cost, demand = problem.cost.unit_cost, problem.demand
    origins, row = np.unique(problem.origin_index, return_inverse=True)
    peer = partial(dijkstra, scipy_graph(problem), indices=origins, return_predecessors=True)
    pair_cost = demand.amount * peer()[0][row, problem.destination_index]
    is_sampled = row < BELLMAN_FORD_ORIGINS
    sample = jaxmcf.Demand(
        demand.origin[is_sampled], demand.destination[is_sampled], demand.amount[is_sampled]
    )
    oracles = {
        "cpu": jaxmcf.Oracle(problem, "cpu"),
        "jax": jaxmcf.Oracle(problem, "jax"),
        "cpu, Dijkstra": jaxmcf.Oracle(problem, "cpu", algorithm="dijkstra"),
        "jax, Bellman-Ford": jaxmcf.Oracle(replace(problem, demand=sample), "jax", algorithm="bellman-ford"),
    }
    seconds = median_seconds(
        {"SciPy": peer} | {key: partial(one.route, cost) for key, one in oracles.items()}, 3
    )
    peer_rate = len(origins) / seconds["SciPy"]
    yield [name, "SciPy", f"{seconds['SciPy']:.3f}", f"{peer_rate:,.0f}", "1", ""]
    for key, oracle in oracles.items():
        is_whole = oracle.problem is problem
        np.testing.assert_allclose(
            oracle.route(cost).cost, pair_cost[is_sampled | is_whole].sum(), rtol=1e-11
        )
        rate, peak = (len(origins) if is_whole else BELLMAN_FORD_ORIGINS) / seconds[key], ""
        if key in ("cpu", "jax"):
            peak = f"{in_own_process(peak_of_a_routing, name, key):.2f}"
        yield [name, key, f"{seconds[key]:.3f}" * is_whole, f"{rate:,.0f}", f"{rate / peer_rate:.3g}", peak]


def without_metis(name: str) -> list[object]:
    problem = listed(name)
    with mock.patch.object(ordering, "pymetis", None):
        without = jaxmcf.Oracle(problem, "cpu", algorithm="elimination")
    oracles = {"METIS": jaxmcf.Oracle(problem, "cpu", algorithm="elimination"), "SciPy": without}
    routing = median_seconds(
        {key: partial(own.route, problem.cost.unit_cost) for key, own in oracles.items()}, 5
    )

    def solve(method: str, library: object) -> None:
        with mock.patch.object(ordering, "pymetis", library):
            verified(problem, jaxmcf.solve(problem, method, "cpu"))

    times = [routing]
    for method in ("cycles", "entropic"):
        times.append(
            median_seconds(
                {"METIS": partial(solve, method, ordering.pymetis), "SciPy": partial(solve, method, None)}, 1
            )
        )
    return [name, *(f"{seconds['SciPy'] / seconds['METIS']:.2f}" for seconds in times)]


def masters(method: str) -> list[object]:
    problem, solutions = listed("planar300"), {}

    def solve(backend: str) -> None:
        solutions[backend] = jaxmcf.solve(problem, method, backend)

    seconds = median_seconds({backend: partial(solve, backend) for backend in BACKENDS}, ROUNDS)
    verified(problem, solutions["jax"], verified(problem, solutions["cpu"]).objective)
    times = (f"{seconds[backend]:.2f}" for backend in BACKENDS)
    return [f"`{method}`", *times, f"{seconds['jax'] / seconds['cpu']:.1f}"]


def gradients(name: str) -> Row:
    import jax

    with jax.enable_x64(True):
        return _backward(listed("Chicago-Sketch", "toll-factor"), getattr(jaxmcf, name))


def _backward(problem: jaxmcf.Problem, function: object) -> Row:
    import jax

    def optimum(cost: dict[str, object], demand: object) -> object:
        return function(problem, cost=cost, demand=demand)

    point = vars(problem.cost), problem.demand.amount
    result, backward = jax.vjp(optimum, *point)
    weight = np.random.default_rng(0).normal(size=result.shape)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(backward(weight))):
        raise SystemExit(f"the gradient of {function.__name__} is not finite")
    jobs = {
        "solve": partial(jaxmcf.solve, problem, tol=1e-9),
        "backward": lambda: jax.block_until_ready(backward(weight)),
    }
    solve, back = median_seconds(jobs, 5).values()
    return [f"`{function.__name__}`", f"{solve:.3f}", f"{back:.3f}", f"{back / solve:.2f}"]


def changes(problem: jaxmcf.Problem, solution: jaxmcf.Solution) -> Iterator[tuple[str, jaxmcf.Problem]]:
    demand, random = problem.demand, np.random.default_rng(0)
    for name, factor in (
        ("All demand +5%", 1.05),
        ("Each pair ±5%", random.choice([0.95, 1.05], len(demand.amount))),
    ):
        yield name, replace(problem, demand=replace(demand, amount=demand.amount * factor))
    used = np.flatnonzero(solution.flow)
    for name, rank in (("A median arc closed", 0.5), ("A busy arc closed", 0.95)):
        for arc in used[np.argsort(solution.flow[used])][int(rank * len(used)) :]:
            closed = replace(
                problem, capacity=np.where(np.arange(len(solution.flow)) == arc, 0, problem.capacity)
            )
            if jaxmcf.solve(closed, tol=1e-3).status == "optimal":  # the next one, if this cuts a zone off
                yield name, closed
                break


def what_if(name: str) -> Iterator[list[object]]:
    problem = listed(*CHANGED[name])
    start = jaxmcf.solve(problem)
    for change, changed in changes(problem, start):
        runs = {"cold": partial(jaxmcf.solve, changed), "warm": partial(jaxmcf.solve, changed, start=start)}
        cold, warm = (verified(changed, run()).iterations for run in runs.values())
        seconds = median_seconds(runs, 3)
        yield [
            name,
            change,
            f"{cold} / {seconds['cold']:.3f}",
            f"{warm} / {seconds['warm']:.3f}",
            f"{seconds['warm'] / seconds['cold']:.2f}",
        ]


TABLES = {
    "oracle": Table(
        oracle_rows,
        NETWORKS,
        ["Network", "Oracle", "Seconds", "Origins a second", "Times SciPy's speed", "Peak GiB"],
    ),
    "ordering": Table(
        one_row(without_metis),
        ["planar800", "grid15", "Chicago-Sketch"],
        ["Instance", "A routing", "`cycles`", "`entropic`"],
    ),
    "masters": Table(
        one_row(masters),
        ["accpm", "bundle", "pdcgm"],
        ["Method", "Seconds, `cpu`", "Seconds, `jax`", "Ratio"],
    ),
    "gradients": Table(
        one_row(gradients), ["optimal_value", "optimal_flow"], ["Function", "Solve", "Backward", "Ratio"]
    ),
    "what-if": Table(what_if, CHANGED, ["Problem", "Change", "Cold", "Warm", "Ratio"]),
}
