"""The five papers' methods, beside their published tables where the instances are public."""

from collections.abc import Iterator

import jaxmcf
from common import Row, Table, data, one_row, verified
from jaxmcf.analysis.flows import dispersion
from jaxmcf.methods import Accpm, FlowDeviation, Pdcgm
from jaxmcf.model.result import required_routes
from peers import highs

# Babonneau, du Merle and Vial, Table 4.
ACCPM_ITERATIONS = {
    **{"planar/planar30": 48, "planar/planar50": 97, "planar/planar100": 257, "planar/planar150": 820},
    **{"planar/planar300": 325, "planar/planar800": 252, "planar/planar1000": 890},
    **{
        "grid/grid1": 24,
        "grid/grid2": 52,
        "grid/grid3": 32,
        "grid/grid4": 66,
        "grid/grid5": 75,
        "grid/grid7": 228,
    },
    **{"grid/grid8": 528, "grid/grid10": 722, "grid/grid11": 458, "grid/grid12": 329, "grid/grid14": 252},
    **{"grid/grid15": 294, "telecom/C22.txt": 11, "telecom/C148.txt": 2, "telecom/C904.txt": 311},
    **{"telecom/Csiou.txt": 13},
}
# Gondzio and Sarkissian's outer iterations: Table 3, then Table 4, which tries seven settings.
OUTER_ITERATIONS = {
    "NDO22": ("C22.txt", 17, "119 to 177", 145),
    "NDO148": ("C148.txt", 16, "708 to 1599", 866),
}
METHODS = Pdcgm(), Pdcgm(aggregated=True), Accpm()
# Frangioni and Gallo: CPLEX's time over theirs. Table VIII, a mean for each size; and Table XIII.
SPEED_UPS = {
    "mnetgen/64-64-12": 13.6,
    "mnetgen/128-32-12": 7.65,
    "mnetgen/128-128-12": 111.53,
    "mnetgen/256-64-7": 51.56,
    "pds/pds5": 0.15,
}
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


def accpm(file: str) -> list[object]:
    problem, paper = jaxmcf.read(data(file)), ACCPM_ITERATIONS[file]
    cells: list[object] = [file.split("/")[1], paper]
    for backend in ("cpu", "jax"):
        solution = verified(problem, jaxmcf.solve(problem, "accpm", backend, tol=1e-5))
        cells += [solution.iterations, f"{solution.iterations / paper:.2f}"]
    return cells


def pdcgm(name: str) -> list[object]:
    file, *published = OUTER_ITERATIONS[name]
    problem = jaxmcf.read(data(f"telecom/{file}"), objective="kleinrock")
    own = (verified(problem, jaxmcf.solve(problem, method)).iterations for method in METHODS)
    return [name, *(cell for pair in zip(published, own, strict=True) for cell in pair)]


def bundle(name: str) -> list[object]:
    problem = jaxmcf.read(data(f"{name}.nod"))
    jaxmcf.solve(problem, "bundle", max_iterations=2)  # loads the compiled code
    peer = highs(problem, "simplex")
    solution = verified(problem, jaxmcf.solve(problem, "bundle"), peer.objective)
    ratio = f"{peer.seconds / solution.seconds:.2f}"
    return [
        data(name).name,
        solution.iterations,
        f"{solution.seconds:.2f}",
        str(peer),
        ratio,
        SPEED_UPS[name],
    ]


def cancelling(file: str) -> Iterator[Row]:
    for scale in LOADS[file]:
        problem = jaxmcf.read(data(file), objective="kleinrock", demand_scale=scale)
        fullest = (jaxmcf.solve(problem).flow / problem.cost.capacity).max()
        yield [
            data(file).stem,
            scale,
            f"{fullest:.0%}",
            *(_cell(problem, method) for method in CONVEX.values()),
        ]


def _cell(problem: jaxmcf.Problem, method: object) -> str:
    jaxmcf.solve(problem, method, max_iterations=20)  # loads the compiled code
    solution = jaxmcf.solve(problem, method, tol=TOL, time_limit=TIME_LIMIT)
    if solution.status != "optimal":
        return f"{solution.status} at {solution.gap:.0e}"
    paths = dispersion(verified(problem, solution), required_routes(solution)).max()  # in the method's split
    return f"{solution.iterations} / {solution.seconds:.2f} / {paths}"


def partitioning(name: str) -> list[object]:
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


TABLES = {
    "accpm": Table(one_row(accpm), ACCPM_ITERATIONS, ["Instance", "Paper", "cpu", "Ratio", "jax", "Ratio"]),
    "pdcgm": Table(
        one_row(pdcgm),
        OUTER_ITERATIONS,
        ["Instance", "Paper", "`pdcgm`", "Paper, one cut", "Aggregated", "Paper's ACCPM", "`accpm`"],
    ),
    "bundle": Table(
        one_row(bundle),
        SPEED_UPS,
        ["Instance", "Iterations", "Seconds", "HiGHS", "Times faster", "Paper, beside CPLEX"],
    ),
    "cancelling": Table(cancelling, LOADS, ["Instance", "Demand", "Fullest arc", *CONVEX]),
    "partitioning": Table(
        one_row(partitioning),
        LINEAR,
        ["Instance", "Pivots", "Working matrix", "Seconds", "HiGHS's pivots", "Seconds", "Times slower"],
    ),
}
