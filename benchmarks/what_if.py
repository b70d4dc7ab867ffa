"""A solve that starts from an earlier solution, beside a cold one, after a small change."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import jaxmcf
from common import data, median_seconds, print_table, verified

CHICAGO = "tntp/Chicago-Sketch/ChicagoSketch_net.tntp"
PROBLEMS = {
    "Chicago-Sketch, equilibrium": partial(
        jaxmcf.read, data(CHICAGO), toll_factor=0.02, distance_factor=0.04
    ),
    "planar800, linear": partial(jaxmcf.read, data("planar/planar800")),
}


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


def rows(name: str) -> Iterator[list[object]]:
    problem = PROBLEMS[name]()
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


if __name__ == "__main__":
    print_table(
        ["Problem", "Change", "Cold", "Warm", "Ratio"], (row for name in PROBLEMS for row in rows(name))
    )
