"""The default method on the listed optima and on commodities, and `entropic` beside the others."""

import csv
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxmcf
from common import Row, Table, data, one_row, verified
from instances import ORIGIN_DESTINATION, is_within, listed, read_row
from peers import highs

SLOW_SECONDS = 60
LARGE = {
    "planar1000": ("planar1000",),
    "Philadelphia, linear": ("Philadelphia", "linear"),
    "Philadelphia, equilibrium": ("Philadelphia", "toll-factor"),
}


def optima(folder: str) -> Iterator[Row]:
    with data("optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["files"].startswith(folder)]
    for row in rows:
        solution = jaxmcf.solve(problem := read_row(row))
        outcome = [solution.status, f"{solution.gap:.1e}", solution.iterations, f"{solution.seconds:.2f}"]
        checks = (
            "yes" if own else "NO" for own in (jaxmcf.verify(problem, solution).ok, is_within(solution, row))
        )
        yield [row["files"].split()[0].split("/")[1], type(problem.cost).__name__, *outcome, *checks]


def commodities(pattern: str) -> Iterator[Row]:
    for file in sorted(data("").glob(pattern), key=lambda file: (len(file.name), file)):
        jaxmcf.solve(problem := jaxmcf.read(file), max_iterations=1)  # loads the compiled code
        simplex = highs(problem, "simplex")
        interior = highs(problem, "ipm", time_limit=simplex.seconds)  # only the faster one counts
        solution = verified(problem, jaxmcf.solve(problem), simplex.objective)
        ratio = min(simplex.seconds, interior.seconds) / solution.seconds
        yield [file.stem, simplex, interior, solution.method, f"{solution.seconds:.2f}", f"{ratio:.2f}"]


def large(name: str) -> list[object]:
    """How far it gets within a time limit, beside a whole solve by `cycles`."""
    problem = listed(*LARGE[name])
    other = verified(problem, jaxmcf.solve(problem, "cycles", "cpu"))
    own = jaxmcf.solve(problem, "entropic", "cpu", time_limit=SLOW_SECONDS)
    if own.lower_bound > other.objective or own.objective < other.lower_bound:
        sys.exit(f"{name}: {own}, beside {other}")
    gap = "no flow" if own.flow is None else f"{own.gap:.0e}"
    return [name, f"{other.seconds:.1f}", own.iterations, f"{own.seconds:.0f}", gap]


def structures(name: str) -> list[list[object]]:
    base = listed(name)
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
    "optima": Table(
        optima,
        ORIGIN_DESTINATION,
        ["Instance", "Cost", "Status", "Gap", "Iterations", "Seconds", "Verified", "As listed"],
    ),
    "commodities": Table(
        commodities,
        ["pds/*.nod", "mnetgen/*.nod", "jlf/*.nod", "canad/*"],
        ["Instance", "Simplex", "Interior point", "`auto` takes", "Seconds", "Times HiGHS's speed"],
    ),
    "entropic": Table(structures, ["planar300"], ["Instance", "Problem", "Beside", "Seconds", "`entropic`"]),
    "entropic-large": Table(
        one_row(large), LARGE, ["Instance", "`cycles`, seconds", "Steps", "Seconds", "Gap"]
    ),
    "awkward": Table(
        one_row(awkward),
        ["awkward", "planning", "wild"],
        ["Family", "Optimal", "Infeasible", "Stalled", "Wrong", "Ended by column generation"],
    ),
}
