"""What network engineers ask beyond one optimum: max-min shares, plans, few paths, and a warm re-solve."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

import jaxmcf
from common import Row, Table, data, median_seconds, verified
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.linalg.highs_lp import LP, TIGHT, solve_lp
from jaxmcf_kernels.runtime.clock import Clock
from wan import GAP, gravity_problem

NOISE = 0.02


def max_min(name: str) -> Iterator[Row]:
    if name == "GEANT":
        folder = data("wan/figret/GEANT")
        problem = jaxmcf.read(
            folder / "GEANT.json", folder / "matrices.hist", objective="max-min", matrix="1"
        )
        least = jaxmcf.solve(replace(problem, objective="congestion")).objective
        problem = replace(problem, capacity=problem.capacity * least / 4)  # so that the pairs compete
    else:
        problem = gravity_problem(name, "max-min")
    jaxmcf.solve(problem)
    ours, began = verified(problem, jaxmcf.solve(problem)), time.perf_counter()
    sent, seconds = successive_lps(problem), time.perf_counter() - began
    error = np.abs(ours.sent[sent > 0] / sent[sent > 0] - 1).max()
    yield [name.partition(".")[0], len(sent), f"{ours.seconds:.2f}", f"{seconds:.1f}", f"{error:.0e}"]


def successive_lps(problem: jaxmcf.Problem) -> np.ndarray:
    """Raise a common level by node-arc LPs. A pair stops where its row has a dual, or at its amount."""
    node_arc, unit = NodeArcForm.of(lower(replace(problem, objective=None)).form), problem.capacity.max()
    origin, amount, nodes = problem.origin_index, problem.demand.amount / unit, len(problem.network.nodes)
    first, pairs = np.searchsorted(np.unique(origin), origin) * nodes, np.arange(len(origin))
    cells = np.append(first + origin, first + problem.destination_index), np.tile(pairs, 2)
    ends = sparse.csc_array((np.repeat([-1.0, 1.0], len(pairs)), cells), (node_arc.supply.size, len(pairs)))
    sent, is_open, flows = 0 * amount, origin != problem.destination_index, node_arc.load.shape[0]
    while is_open.any():
        level = [-sparse.eye_array(len(pairs)), sparse.csc_array(1.0 * is_open[:, None])]
        blocks = [[None, *level], [node_arc.load.T, None, None], [node_arc.conservation(), ends, None]]
        matrix, zeros = sparse.bmat(blocks, format="csc"), np.zeros(node_arc.supply.size)
        most = np.concatenate((0 * amount, problem.capacity / unit, zeros))
        least = np.append(np.full(len(most) - len(zeros), -np.inf), zeros)
        bounds = np.pad(sent * (1 - 1e-10), (flows, 1)), np.pad(amount, (flows, 1), constant_values=np.inf)
        vertex = solve_lp(
            LP(np.append(np.zeros(matrix.shape[1] - 1), -1.0), *bounds, matrix, least, most), Clock(), TIGHT
        )
        sent[is_open] = vertex.x[-1]
        is_open &= vertex.price[: len(pairs)] < 1e-7
    return sent * unit


def max_min_tunnels(file: str) -> Iterator[Row]:
    """Both times include finding the 4 paths. `verify` proves each pair's share."""
    problems = [replace(gravity_problem(file, goal), candidate_paths=4) for goal in ("throughput", "max-min")]
    most, fair = (verified(problem, jaxmcf.solve(problem, tol=GAP)) for problem in problems)
    figures = (f"{own:.1f}" for own in (fair.seconds, most.seconds, fair.seconds / most.seconds))
    yield [file.partition(".")[0], f"{len(fair.sent):,}", len(fair.stage_price), *figures]


def plan(name: str) -> Iterator[Row]:
    """From no capacity at all. A link's price is its length."""
    problem = jaxmcf.read(data(f"sndlib/{name}.xml"), module_capacity=True, all_paths=True)
    network = problem.network
    tails, heads = (
        [network.coordinates[node] for node in end.tolist()] for end in (network.tail, network.head)
    )
    price = np.linalg.norm(np.subtract(tails, heads), axis=1)
    problem = replace(problem, capacity=0 * price)
    jaxmcf.plan_capacity(problem, price, max_iterations=1)  # loads the compiled code
    ours = jaxmcf.plan_capacity(problem, price, survive="links")
    assert (ours.status, jaxmcf.verify(problem, ours).failed) == ("optimal", [])
    lp, row = _whole_lp(ours), [name, len(ours.scenarios), ours.iterations, f"{ours.seconds:.1f}"]
    vertex = solve_lp(lp, clock := Clock(), {"solver": "ipm", "run_crossover": "off"})
    seconds, error = clock.seconds(), ours.cost / (lp.cost @ vertex.x) - 1
    yield [*row, f"{lp.matrix.shape[1]:,}", f"{seconds:.1f}", f"{seconds / ours.seconds:.1f}", f"{error:.0e}"]


def _whole_lp(found) -> LP:
    """The node-arc LP of every scenario, by origin. The first variables are the capacities."""
    problems, arcs = [one.solution.problem for one in found.scenarios], len(found.price)
    forms = [NodeArcForm.of(lower(replace(own, capacity=None, objective=None)).form) for own in problems]
    is_up = [~np.isin(np.arange(arcs), one.arcs) for one in found.scenarios]
    capacities = sparse.vstack([sparse.diags_array(-1.0 * own) for own in is_up])
    loads, conservation = (
        sparse.block_diag(parts)
        for parts in zip(*((own.load.T, own.conservation()) for own in forms), strict=True)
    )
    matrix = sparse.bmat([[capacities, loads], [None, conservation]], format="csc")
    supply, zeros = np.concatenate([own.supply.ravel() for own in forms]), np.zeros(loads.shape[0])
    cost = np.pad(found.price, (0, loads.shape[1]))
    return LP(
        cost, 0 * cost, cost + np.inf, matrix, np.append(zeros - np.inf, supply), np.append(zeros, supply)
    )


def one_path(name: str) -> Iterator[Row]:
    problem = jaxmcf.read(data(f"wan/repetita/{name}.graph"), objective="congestion")
    solution = verified(problem, jaxmcf.solve(problem))
    began, found = time.perf_counter(), jaxmcf.round_paths(solution)
    seconds = time.perf_counter() - began
    assert np.bincount(found.paths.commodity).max() == 1
    assert jaxmcf.verify(found.solution.problem, found.solution)
    figures = (f"{own:.4f}" for own in (solution.objective, found.bound, found.objective))
    yield [name, *figures, f"{found.objective / found.bound - 1:.2%}", f"{seconds:.1f}"]


def resolve(name: str) -> Iterator[Row]:
    """The traffic that moves is half the change in each path's share of its pair, times the pair's amount."""
    problem = jaxmcf.read(data(f"wan/repetita/{name}.graph"), objective="congestion")
    start, amount = jaxmcf.solve(problem), problem.demand.amount
    for seed in range(3):
        noisy = amount * (1 + NOISE * np.random.default_rng(seed).standard_normal(len(amount)))
        changed = replace(problem, demand=replace(problem.demand, amount=noisy))
        jobs = {
            "warm": lambda own=changed: jaxmcf.solve(own, start=start),
            "cold": lambda own=changed: jaxmcf.solve(own),
        }
        seconds, shares = median_seconds(jobs, 3), {}
        for sign, solution in ((1, start), (-1, verified(changed, jobs["warm"]()))):
            for path in solution.paths():
                share = path.flow / solution.problem.demand.amount[path.commodity]
                shares[path.commodity, path.arcs] = shares.get((path.commodity, path.arcs), 0) + sign * share
        moved = sum(abs(change) * noisy[entry] for (entry, _), change in shares.items()) / 2 / noisy.sum()
        yield [
            name,
            seed,
            f"{moved:.2%}",
            *(f"{own:.3f}" for own in (*seconds.values(), seconds["warm"] / seconds["cold"])),
        ]


TABLES = {
    "max-min": Table(
        max_min, ["B4.json", "GEANT"], ["Network", "Pairs", "Seconds", "HiGHS", "Worst error of a pair"]
    ),
    "max-min-tunnels": Table(
        max_min_tunnels, ["Kdl.graphml"], ["Network", "Pairs", "Stages", "Seconds", "Throughput", "Ratio"]
    ),
    "plan": Table(
        plan,
        ["polska", "germany50"],
        ["Network", "Scenarios", "Rounds", "Seconds", "Variables", "HiGHS", "Times faster", "Above its cost"],
    ),
    "one-path": Table(
        one_path,
        ["Aarnet", "rf1755_real_hard", "rf1239_real_hard"],
        ["Network", "Split freely", "Bound", "One path", "Above the bound", "Seconds"],
    ),
    "re-solve": Table(
        resolve, ["rf1755_real_hard"], ["Network", "Seed", "Traffic moved", "Warm, seconds", "Cold", "Ratio"]
    ),
}
