"""What it costs to have no METIS, so that SciPy orders the nodes. Arguments: instances with linear costs."""

import sys
from functools import partial
from unittest import mock

import jaxmcf
from common import median_seconds, print_table, verified
from instances import listed_row, read_row
from jaxmcf_kernels.elimination import ordering


def row(name: str) -> list[object]:
    problem = read_row(listed_row(name))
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


if __name__ == "__main__":
    usual = ["planar800", "grid15", "Chicago-Sketch"]
    print_table(["Instance", "A routing", "`cycles`", "`entropic`"], map(row, sys.argv[1:] or usual))
