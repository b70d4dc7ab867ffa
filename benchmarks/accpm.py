"""`accpm` at the paper's tolerance: outer iterations beside its Table 4, every answer verified."""

import jaxmcf
from common import data, print_table, verified

# Babonneau, du Merle and Vial, Table 4.
OUTER_ITERATIONS = {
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


def row(file: str) -> list[object]:
    problem, paper = jaxmcf.read(data(file)), OUTER_ITERATIONS[file]
    cells: list[object] = [file.split("/")[1], paper]
    for backend in ("cpu", "jax"):
        solution = verified(problem, jaxmcf.solve(problem, "accpm", backend, tol=1e-5))
        cells += [solution.iterations, f"{solution.iterations / paper:.2f}"]
    return cells


if __name__ == "__main__":
    print_table(["Instance", "Paper", "cpu", "Ratio", "jax", "Ratio"], map(row, OUTER_ITERATIONS))
