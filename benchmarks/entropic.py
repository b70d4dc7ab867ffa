"""`entropic` beside the first release, other methods and MPAX. Arguments: a table, then its instances.

The tables are `large`, `slow`, `structures`, `mpax` (which needs that package), `series` and `awkward`.
"""

import sys
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxmcf
from common import median_seconds, print_table, verified
from instances import listed_row, read_row, read_series

MPAX_GAP, SERIES_GAP = 1e-4, 1e-6
SLOW_SECONDS = 100
SLOW = {  # the arguments of `listed_row`
    "Philadelphia, linear": ("Philadelphia", "linear"),
    "Philadelphia, equilibrium": ("Philadelphia", "toll-factor"),
    "BUS-2632": ("BUS-2632-0.txt.gz",),
}


def large(name: str) -> list[object]:
    problem = read_row(listed_row(name))
    peer = verified(problem, jaxmcf.solve(problem, "cycles", "cpu"))
    own = jaxmcf.solve(problem, "entropic", "cpu")
    verified(problem, own, peer.objective)
    return [name, f"{peer.seconds:.1f}", own.iterations, f"{own.seconds / peer.seconds:.2f}"]


def slow(name: str) -> list[object]:
    """How far it gets within a time limit, beside a whole solve by `cycles`."""
    problem = read_row(listed_row(*SLOW[name]))
    other = verified(problem, jaxmcf.solve(problem, "cycles", "cpu"))
    own = jaxmcf.solve(problem, "entropic", "cpu", time_limit=SLOW_SECONDS)
    if own.lower_bound > other.objective or own.objective < other.lower_bound:
        sys.exit(f"{name}: {own}, beside {other}")
    gap = "no flow" if own.flow is None else f"{own.gap:.0e}"
    return [name, f"{other.seconds:.1f}", own.iterations, f"{own.seconds:.0f}", gap]


def structures(name: str) -> list[list[object]]:
    base = read_row(listed_row(name))
    arcs, detour = len(base.capacity), 5 * base.cost.unit_cost.mean()
    pairs = np.arange(arcs // 2 * 2).reshape(-1, 2)
    problems = {
        "linear": base,
        "Kleinrock": replace(base, cost=jaxmcf.Kleinrock(base.capacity), capacity=None),
        "BPR": replace(base, cost=jaxmcf.BPR(base.cost.unit_cost, base.capacity / 2), capacity=None),
        "congestion": replace(base, objective="congestion"),
        "throughput": replace(base, objective="throughput", capacity=base.capacity / 3),
        "penalties": replace(base, demand=replace(base.demand, penalty=detour), capacity=base.capacity / 2),
        "bundles": replace(base, bundles=jaxmcf.Bundles(pairs, 0.8 * base.capacity[pairs].sum(1))),
    }
    rows = []
    for kind, problem in problems.items():
        methods = "pdcgm" if kind == "bundles" else "cycles", "entropic"
        other, own = (verified(problem, jaxmcf.solve(problem, method, "cpu")) for method in methods)
        rows.append([name, kind, f"`{other.method}`", f"{other.seconds:.2f}", f"{own.seconds:.2f}"])
    return rows


def mpax(name: str) -> list[object]:
    """MPAX gets the arc LP with one commodity for each origin. Neither time includes compiling."""
    from jax.experimental.sparse import BCOO
    from mpax import create_lp, r2HPDHG
    from scipy import sparse

    problem = read_row(listed_row(name))
    network, arcs, nodes = problem.network, len(problem.capacity), len(problem.network.nodes)
    origins, source = np.unique(problem.origin_index, return_inverse=True)
    supply = np.zeros((len(origins), nodes))
    np.add.at(supply, (source, problem.origin_index), problem.demand.amount)
    np.add.at(supply, (source, problem.destination_index), -problem.demand.amount)
    leaving, entering = (
        sparse.eye_array(nodes, format="csr")[end].T for end in (network.tail_index, network.head_index)
    )
    conservation = sparse.kron(sparse.eye_array(len(origins)), leaving - entering, "coo")
    spare = -sparse.kron(np.ones((1, len(origins))), sparse.eye_array(arcs), "coo")
    cost = np.tile(problem.cost.unit_cost, len(origins))
    ours = median_seconds({"ours": partial(jaxmcf.solve, problem, "entropic", "jax", MPAX_GAP)}, 3)["ours"]
    optimum = verified(problem, jaxmcf.solve(problem, "entropic", "jax", MPAX_GAP)).objective
    with jax.enable_x64(True):
        equal, above = map(BCOO.from_scipy_sparse, (conservation, spare))
        lp = create_lp(cost, equal, supply.ravel(), above, -problem.capacity, 0 * cost, cost + np.inf)
        solver = r2HPDHG(eps_abs=MPAX_GAP, eps_rel=MPAX_GAP, verbose=False)
        lowered = jax.jit(lambda: solver.optimize(lp)).lower()
        compiled = lowered.compile({"xla_disable_hlo_passes": "constant_folding"})  # that would take minutes
        began = time.perf_counter()
        result = jax.block_until_ready(compiled())
        theirs, error = time.perf_counter() - began, abs(float(cost @ result.primal_solution) / optimum - 1)
    return [
        name,
        f"{ours:.2f}",
        f"{theirs:.1f}",
        int(result.iteration_count),
        f"{error:.0e}",
        f"{theirs / ours:.1f}",
    ]


def series(folder: str) -> list[object]:
    problems, found = read_series(folder), {}
    loop = [jaxmcf.solve(problem) for problem in problems]
    amounts = np.array([problem.demand.amount for problem in problems])

    def least_congestion(amount: jax.Array) -> jax.Array:
        return jaxmcf.optimal_value(problems[0], demand=amount, tol=SERIES_GAP, method="entropic")

    with jax.enable_x64(True):
        batch = jax.jit(jax.vmap(least_congestion))
        seconds = median_seconds({"vmap": lambda: found.update(vmap=np.array(batch(amounts)))}, 3)["vmap"]
    np.testing.assert_allclose(found["vmap"], [one.objective for one in loop], rtol=2 * SERIES_GAP)
    return [Path(folder).name, len(amounts), f"{sum(one.seconds for one in loop):.1f}", f"{seconds:.1f}"]


def awkward(family: str, seeds: int = 1000) -> list[object]:
    """The tests' seeded problems. HiGHS is the reference, where its tolerances can hold the data."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import problems
    import references

    counts = Counter[str]()
    for seed in range(seeds):
        problem = getattr(problems, family)(seed)
        solution = jaxmcf.solve(problem, "entropic", "cpu")
        is_right = jaxmcf.verify(problem, solution).ok
        if family != "wild":
            optimum = references.planning_optimum(problem)
            is_right &= bool(np.isclose(solution.objective, optimum, rtol=2 * solution.tol, atol=1e-9))
        counts[solution.status if is_right else "wrong"] += 1
        counts["finish"] += any("column generation" in one.details for one in solution.history)
    return [f"`{family}`", *(counts[key] for key in ("optimal", "infeasible", "stalled", "wrong", "finish"))]


TABLES = {
    "large": (large, ["planar1000", "planar2500"], ["Instance", "`cycles`, seconds", "Steps", "Ratio"]),
    "slow": (slow, [*SLOW], ["Instance", "`cycles`, seconds", "Steps", "Seconds", "Gap"]),
    "structures": (
        structures,
        ["planar300"],
        ["Instance", "Problem", "Beside", "Seconds", "`entropic`"],
    ),
    "mpax": (
        mpax,
        ["planar100", "planar300"],
        ["Instance", "Seconds", "MPAX", "Its iterations", "Its error", "Times faster"],
    ),
    "series": (series, ["wan/figret/GEANT"], ["Network", "Matrices", "Loop, seconds", "`vmap`, seconds"]),
    "awkward": (
        awkward,
        ["awkward", "planning", "wild"],
        ["Family", "Optimal", "Infeasible", "Stalled", "Wrong", "Ended by column generation"],
    ),
}

if __name__ == "__main__":
    make_row, usual, header = TABLES[sys.argv[1]]
    for warmed in ("auto", "entropic"):  # loads the compiled code
        jaxmcf.solve(jaxmcf.generate.grid(9, 9, 300), warmed, "cpu")
    made = map(make_row, sys.argv[2:] or usual)
    print_table(header, (row for rows in made for row in rows) if make_row is structures else made)
