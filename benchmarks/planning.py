"""What a planner's questions cost, beside the solve.

Arguments: `turns` or `select-link`, then TNTP networks.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import jaxmcf
from common import data, median_seconds, peak_gib, print_table, verified

MOST_PENALTY = 0.5  # minutes
ROUNDS = 5


def network(name: str) -> jaxmcf.Problem:
    return jaxmcf.read(next(data(f"tntp/{name}").glob("*_net*")))


def turns(name: str) -> list[object]:
    """Every turn has a penalty of its own."""
    plain = network(name)
    ids, (before, after) = plain.network.ids, np.nonzero(plain.network.head[:, None] == plain.network.tail)
    penalty = np.random.default_rng(0).uniform(0, MOST_PENALTY, len(before))
    problems = {"plain": plain, "turns": replace(plain, turns=jaxmcf.Turns(ids[before], ids[after], penalty))}
    for problem in problems.values():
        verified(problem, jaxmcf.solve(problem))
    seconds = median_seconds(
        {key: lambda own=own: jaxmcf.solve(own) for key, own in problems.items()}, ROUNDS
    )
    return [
        name,
        f"{len(before):,}",
        *(f"{own:.2f}" for own in (*seconds.values(), seconds["turns"] / seconds["plain"])),
    ]


def select_link(name: str) -> list[object]:
    """On the busiest link. The first one includes finding the most likely split."""
    jaxmcf.solve(network("SiouxFalls")).select_link([1])  # loads the compiled code
    problem, seconds = network(name), []
    solution = jaxmcf.solve(problem)
    for arc in np.argsort(-solution.flow)[:2]:
        began, link = time.perf_counter(), solution.select_link([problem.network.ids[arc]])
        seconds.append(time.perf_counter() - began)
        assert np.isclose(link.amount.sum(), solution.flow[arc], rtol=1e-6)
    gib, solve = peak_gib(), verified(problem, solution).seconds
    return [
        name,
        f"{solve:.1f}",
        f"{seconds[0]:.1f}",
        f"{seconds[0] / solve:.2f}",
        f"{seconds[1]:.1f}",
        f"{gib:.1f}",
    ]


TABLES = {
    "turns": (turns, "Chicago-Sketch", ["Network", "Turns", "Plain, seconds", "With turns", "Ratio"]),
    "select-link": (
        select_link,
        "Philadelphia",
        ["Network", "Solve, seconds", "First select link", "Ratio", "The next", "GiB"],
    ),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TABLES:
        sys.exit(__doc__)
    row, usual, header = TABLES[sys.argv[1]]
    print_table(header, map(row, sys.argv[2:] or [usual]))
