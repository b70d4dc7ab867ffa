"""The primal methods: three for Kleinrock delay as load grows, and partitioning beside HiGHS's simplex."""

from collections.abc import Iterator

import jaxmcf
from common import data, print_table, verified
from jaxmcf.analysis.flows import dispersion
from jaxmcf.methods import FlowDeviation
from jaxmcf.model.result import required_routes
from peers import highs

TOL, TIME_LIMIT = 1e-4, 30
LOADS = {
    "telecom/C22.txt": (0.5, 1, 1.5),
    "telecom/C148.txt": (0.5, 0.8, 1),
    "planar/planar30": (0.5, 1, 1.5),
}
CONVEX = {
    "Cycle cancelling": "cycle-cancelling",
    "Cancel and tighten": "cancel-and-tighten",
    "Flow deviation": "flow-deviation",
    "Biconjugate": FlowDeviation("biconjugate"),
    "`cycles`": "cycles",
}
LINEAR = "pds/pds1", "pds/pds2", "pds/pds5", "mnetgen/64-4-1", "mnetgen/64-8-7", "mnetgen/64-16-12"


def convex_rows() -> Iterator[list[object]]:
    for file, scales in LOADS.items():
        for scale in scales:
            problem = jaxmcf.read(data(file), objective="kleinrock", demand_scale=scale)
            fullest = (jaxmcf.solve(problem).flow / problem.cost.capacity).max()
            cells = [cell(problem, method) for method in CONVEX.values()]
            yield [data(file).stem, scale, f"{fullest:.0%}", *cells]


def cell(problem: jaxmcf.Problem, method: object) -> str:
    jaxmcf.solve(problem, method, max_iterations=20)  # loads the compiled code
    solution = jaxmcf.solve(problem, method, tol=TOL, time_limit=TIME_LIMIT)
    if solution.status != "optimal":
        return f"{solution.status} at {solution.gap:.0e}"
    paths = dispersion(verified(problem, solution), required_routes(solution)).max()  # in the method's split
    return f"{solution.iterations} / {solution.seconds:.2f} / {paths}"


def linear_row(name: str) -> list[object]:
    problem = jaxmcf.read(data(f"{name}.nod"))
    jaxmcf.solve(problem, "primal-partitioning", max_iterations=1)
    peer = highs(problem, "simplex")
    solution = verified(problem, jaxmcf.solve(problem, "primal-partitioning", tol=1e-9), peer.objective)
    steps, active = (solution.history[-1].details[name] for name in ("steps", "active rows"))
    times = (
        f"{solution.seconds:.3f}",
        peer.iterations,
        f"{peer.seconds:.3f}",
        f"{solution.seconds / peer.seconds:.0f}",
    )
    return [data(name).name, steps, active, *times]


if __name__ == "__main__":
    print_table(["Instance", "Demand", "Fullest arc", *CONVEX], convex_rows())
    header = ["Instance", "Pivots", "Working matrix", "Seconds", "HiGHS's pivots", "Seconds", "Times slower"]
    print_table(header, map(linear_row, LINEAR))
