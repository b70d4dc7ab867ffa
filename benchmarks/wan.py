"""Wide-area traffic engineering with `auto`."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import jaxmcf
import pdmcf_peer
from common import Row, Table, data, in_own_process, median_seconds, peak_gib, verified
from jaxmcf.analysis.reach import connected_part
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.linalg.highs_lp import LP, solve_lp
from jaxmcf.model.path_lists import path_lists
from jaxmcf.studies.outages import without
from jaxmcf_kernels.paths.path_lists import spelled_out
from jaxmcf_kernels.runtime.clock import Clock
from jaxmcf_kernels.runtime.host import on_one_core

ROUGH_GAP, GAP = 1e-2, 1e-4
FAIR_GAP = 1e-3  # tighter than pdmcf's own result, so that our utility is the higher
ZOO_CAPACITY, KDL_DEMAND = 1000, 48_000
HIGHS_SECONDS = 600


def gravity_problem(file: str, objective: str) -> jaxmcf.Problem:
    """All pairs, in proportion to the capacity out of the origin times that into the destination."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "demand.csv").write_text("origin,destination,demand\n0,1,1\n")
        problem = jaxmcf.read(
            data(f"wan/{file}"),
            Path(folder, "demand.csv"),
            objective=objective,
            default_capacity=ZOO_CAPACITY,
        )
    network, capacity = problem.network, problem.capacity
    share = np.outer(
        *(np.bincount(end, capacity, len(network.nodes)) for end in (network.tail_index, network.head_index))
    )
    np.fill_diagonal(share, 0)
    total, (origin, destination) = (
        KDL_DEMAND if file == "Kdl.graphml" else capacity.sum() / 3,
        np.nonzero(share),
    )
    amount = total * share[origin, destination] / share.sum()
    return replace(problem, demand=jaxmcf.Demand(network.nodes[origin], network.nodes[destination], amount))


def gravity(file: str) -> Iterator[Row]:
    for objective in ("throughput", "congestion"):
        yield in_own_process(_gravity_row, file, objective)


def _gravity_row(file: str, objective: str) -> Row:
    """Each gap is a whole solve of its own. The unit is taken between them."""
    problem = gravity_problem(file, objective)
    network, nodes = problem.network, len(problem.network.nodes)
    lengths = np.random.default_rng(0).uniform(1, 2, len(problem.capacity))
    graph = sparse.csr_array((lengths, (network.tail_index, network.head_index)), (nodes, nodes))
    rough = jaxmcf.solve(problem, tol=ROUGH_GAP)
    unit = median_seconds({"unit": lambda: dijkstra(graph)}, 5)["unit"]
    fine, gib = jaxmcf.solve(problem, tol=GAP), peak_gib()
    units = (f"{verified(problem, solution).seconds / unit:.0f}" for solution in (rough, fine))
    return [
        Path(file).stem,
        objective,
        f"{len(problem.origin_index):,}",
        f"{unit:.3f}",
        *units,
        f"{fine.seconds:.1f}",
        f"{gib:.1f}",
    ]


def tunnels(file: str) -> Iterator[Row]:
    """Our time includes finding the paths. HiGHS is given the path LP."""
    problem = replace(gravity_problem(file, "throughput"), candidate_paths=4)
    ours = verified(problem, jaxmcf.solve(problem, tol=GAP))
    lists, arcs, pairs = path_lists(problem), len(problem.capacity), len(problem.origin_index)
    first, steps = spelled_out(lists, np.arange(paths := len(lists.path)))
    rows = np.insert(steps, first[1:], arcs + lists.pair())
    matrix = sparse.csc_array((np.ones(len(rows)), rows, first + np.arange(paths + 1)), (arcs + pairs, paths))
    most = np.append(problem.capacity, problem.demand.amount)
    lp = LP(
        -np.ones(paths), np.zeros(paths), np.full(paths, np.inf), matrix, np.full(len(most), -np.inf), most
    )
    vertex = solve_lp(lp, clock := Clock(HIGHS_SECONDS), {})
    over, seconds = "over " * (vertex is None), clock.seconds() if vertex else HIGHS_SECONDS
    verified(problem, ours, vertex.x.sum() if vertex else np.nan)
    yield [
        Path(file).stem,
        f"{paths:,}",
        f"{ours.seconds:.1f}",
        f"{over}{seconds:.0f}",
        f"{over}{seconds / ours.seconds:.0f}",
    ]


def fairness(nodes: str) -> Iterator[Row]:
    problem, utility, seconds = pdmcf_peer.run(int(nodes))
    jaxmcf.solve(problem, backend="cpu", max_iterations=1)  # loads the compiled code
    ours = verified(problem, jaxmcf.solve(problem, backend="cpu", tol=FAIR_GAP))
    assert ours.objective >= utility
    gap = (ours.upper_bound - utility) / problem.demand.weight.sum()
    yield [nodes, f"{seconds:.1f}", f"{ours.seconds:.2f}", f"{seconds / ours.seconds:.1f}", f"{gap:.1e}"]


def series(name: str) -> Iterator[Row]:
    """The time of HiGHS is that of taking a finished LP and solving it."""
    folder = data(f"wan/figret/{name}")
    files = folder / f"{name}.json", folder / "matrices.hist"
    problem, demands = jaxmcf.read_series(*files, objective="congestion")
    solutions = jaxmcf.solve_series(problem, demands)
    lps = [_congestion_lp(solution.problem) for solution in solutions]
    for solution, lp in zip(solutions, lps, strict=True):
        verified(solution.problem, solution, solve_lp(lp, Clock(), {}).x[-1])
    jobs = {
        "ours": lambda: jaxmcf.solve_series(problem, demands),
        "HiGHS": lambda: [solve_lp(lp, Clock(), {}) for lp in lps],
    }
    each = {job: 1000 * seconds / len(lps) for job, seconds in median_seconds(jobs, 3).items()}
    on_tunnels = jaxmcf.solve_series(
        *jaxmcf.read_series(*files, objective="congestion", candidate_paths=folder / "tunnels.txt")
    )
    found = np.array([verified(solution.problem, solution).objective for solution in on_tunnels])
    error = np.abs(found / np.loadtxt(folder / "optima.opt") - 1).max()
    yield [
        name,
        len(lps),
        f"{each['ours']:.1f}",
        f"{each['HiGHS']:.1f}",
        f"{each['HiGHS'] / each['ours']:.1f}",
        f"{error:.0e}",
    ]


def _congestion_lp(problem: jaxmcf.Problem) -> LP:
    """By origin, in units of the largest capacity. The last variable is the congestion."""
    node_arc, unit = NodeArcForm.of(lower(problem).form), problem.capacity.max()
    limits = sparse.csc_array(-problem.capacity[:, None] / unit)
    matrix = sparse.bmat([[node_arc.load.T, limits], [node_arc.conservation(), None]], format="csc")
    zeros, supply, count = 0 * problem.capacity, node_arc.supply.ravel() / unit, matrix.shape[1]
    cost, rows = (
        np.append(np.zeros(count - 1), 1.0),
        (np.append(zeros - np.inf, supply), np.append(zeros, supply)),
    )
    return LP(cost, np.zeros(count), np.full(count, np.inf), matrix, *rows)


def repetita(name: str) -> Iterator[Row]:
    problem = jaxmcf.read(data(f"wan/repetita/{name}.graph"), objective="congestion")
    solution = verified(problem, jaxmcf.solve(problem))
    yield [
        name,
        f"{len(problem.origin_index):,}",
        solution.method,
        f"{solution.seconds:.2f}",
        f"{solution.objective:.6f}",
    ]


def failures(file: str) -> Iterator[Row]:
    """Beside a loop of cold solves on one core."""
    problem, began = gravity_problem(file, "congestion"), time.perf_counter()
    found, seconds = jaxmcf.failures(problem, "duplex", tol=GAP), time.perf_counter() - began
    cold = 0.0
    for failure in found:
        with on_one_core():
            solution = jaxmcf.solve(
                rest := connected_part(without(problem, np.array(failure.arcs)))[0], tol=GAP
            )
        cold += verified(rest, solution, failure.objective).seconds
    yield [
        Path(file).stem,
        f"{len(problem.origin_index):,}",
        len(found),
        f"{seconds:.1f}",
        f"{cold:.1f}",
        f"{cold / seconds:.1f}",
    ]


TABLES = {
    "gravity": Table(
        gravity,
        ["Kdl.graphml", "ASN2k.json"],
        ["Network", "Objective", "Pairs", "The unit, seconds", "Units to 1%", "To 1e-4", "Seconds", "GiB"],
    ),
    "tunnels": Table(tunnels, ["Kdl.graphml"], ["Network", "Paths", "Seconds", "HiGHS", "Times faster"]),
    "fairness": Table(
        fairness,
        ["100", "200", "300"],
        ["Nodes", "pdmcf, seconds", "Seconds", "Times faster", "pdmcf's gap"],
    ),
    "series": Table(
        series,
        ["GEANT", "Facebook_pod_b"],
        ["Series", "Matrices", "Milliseconds each", "HiGHS", "Times faster", "Worst error on tunnels"],
    ),
    "repetita": Table(
        repetita,
        ["Aarnet", "rf1755_real_hard", "rf1239_real_hard"],
        ["Network", "Pairs", "Method", "Seconds", "Congestion"],
    ),
    "failures": Table(
        failures,
        ["B4.json", "UsCarrier.json"],
        ["Network", "Pairs", "Failures", "Seconds", "Cold, on one core", "Times faster"],
    ),
}
