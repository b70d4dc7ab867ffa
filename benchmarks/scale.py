"""How time for an iteration and memory grow with origins times arcs.

The argument `largest` solves the equilibrium of a network of ten times Philadelphia's size instead.
"""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jaxmcf
import networks
from common import peak_gib, print_table, verified

ITERATIONS = 4
# At 1, 3 and 10 times the origins times arcs of Chicago-Sketch, and of planar800.
SIZES = {
    **{
        f"roads, {times}x": partial(networks.roads, int(1140 * times**0.5), int(387 * times**0.5))
        for times in (1, 3, 10)
    },
    **{
        f"planar, {times}x": partial(jaxmcf.generate.planar, int(770 * times**0.5), int(12_756 * times))
        for times in (1, 3, 10)
    },
}
LARGEST, LARGEST_GAP = (42_000, 5_500), 1e-4  # nodes and zones


def row(name: str, make: Callable[[], jaxmcf.Problem]) -> list[str]:
    jaxmcf.solve(jaxmcf.generate.grid(12, 12, 600))
    idle, problem = peak_gib(), make()
    solution = jaxmcf.solve(problem, max_iterations=ITERATIONS)
    peak, cells = peak_gib(), len(set(problem.origin_index.tolist())) * len(problem.capacity)
    if not jaxmcf.verify(problem, solution):
        sys.exit(f"{name}: {solution}")
    each = (solution.history[-1].seconds - solution.history[0].seconds) / solution.iterations
    per_cell = f"{1e9 * each / cells:.0f}", f"{(peak - idle) * 2**30 / cells:.0f}"
    return [name, f"{cells / 1e6:.1f}", f"{each:.3f}", f"{peak:.2f}", *per_cell]


def in_own_process(name: str, make: Callable[[], jaxmcf.Problem]) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(row, name, make).result()


def largest() -> list[object]:
    problem = networks.roads(*LARGEST)
    solution, peak = jaxmcf.solve(problem, tol=LARGEST_GAP, verbose=True), peak_gib()
    verified(problem, solution)
    cells = LARGEST[1] * len(problem.capacity)
    return [
        f"{cells / 1e6:.0f}",
        solution.iterations,
        f"{solution.seconds:.0f}",
        f"{solution.gap:.0e}",
        f"{peak:.1f}",
    ]


if __name__ == "__main__":
    if "largest" in sys.argv:
        print_table(["Million cells", "Iterations", "Seconds", "Gap", "Peak GiB"], [largest()])
    else:
        header = ["Network", "Million cells", "Seconds an iteration", "Peak GiB", "ns a cell", "Bytes a cell"]
        print_table(header, map(in_own_process, SIZES, SIZES.values()))
