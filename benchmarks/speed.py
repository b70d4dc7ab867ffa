"""`auto` on the large problems: on two cores and on one, and stopped at half its time.

The arguments are the number of rounds, and any words of the problems' names; or `supply`, for supply chains.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import jaxmcf
import networks
from common import command_seconds, data, peak_gib, print_table
from instances import listed_row, read_row

LISTED = {  # the arguments of `listed_row`
    "planar2500": ("planar2500",),
    "Philadelphia, linear": ("Philadelphia", "linear"),
    "Berlin-Center, linear": ("Berlin-Center", "linear"),
    **{f"grid{number}, Kleinrock": (f"grid{number}", "kleinrock") for number in (8, 10, 11, 12, 14, 15)},
}
PROBLEMS = {name: lambda name=name: read_row(listed_row(*LISTED[name])) for name in LISTED}
PROBLEMS["time-expanded"] = lambda: networks.time_expanded(7, 24, 30)
LINEAR = "planar2500", "Philadelphia, linear", "Berlin-Center, linear", "time-expanded"
CHAINS = {
    "500 goods, as pairs": lambda: networks.supply_chain(500),
    "500 goods, as commodities": lambda: networks.supply_chain(500, by_supply=True),
    "2500 goods, as pairs": lambda: networks.supply_chain(2500),
}
CHAIN_GAP = 1e-4
WARM_UP = 300, 3000  # the nodes and pairs of a planar network that loads the compiled code


def solve_and_print(name: str, options: dict[str, Any], verifies: bool) -> None:
    problem, warm_up = (PROBLEMS | CHAINS)[name](), jaxmcf.generate.planar(*WARM_UP)
    jaxmcf.solve(warm_up)
    jaxmcf.solve(networks.time_expanded(4, 12, 10))  # for Dijkstra's
    began = time.perf_counter()
    solution = jaxmcf.solve(problem, **options)
    found = {"seconds": time.perf_counter() - began, "gib": peak_gib()}
    if verifies and not jaxmcf.verify(problem, solution):
        sys.exit(f"{name}: {solution}")
    print(
        json.dumps(
            found
            | {field: getattr(solution, field) for field in ("status", "objective", "gap", "iterations")}
        )
    )


def run(name: str, environment: Any = None, verifies: bool = False, **options: float) -> dict[str, Any]:
    """One solve, in a process of its own."""
    command = [sys.executable, __file__, "solve", json.dumps([name, options, verifies])]
    found = json.loads(subprocess.check_output(command, env=environment))
    if found["status"] != "optimal" and "time_limit" not in options:
        sys.exit(f"{name}: {found}")
    return found


def row(name: str, rounds: int) -> list[str]:
    """The two take turns, so that a noisy spell hits them alike. Our first answer is verified."""
    environments = None, os.environ | {"NUMBA_NUM_THREADS": "1"}
    runs = [[run(name, own, turn == 0 and own is None) for own in environments] for turn in range(rounds)]
    now, alone = (statistics.median(one["seconds"] for one in own) for own in zip(*runs, strict=True))
    whole = f"{_command_seconds(name):.1f}" if name in LISTED else ""
    halves = [run(name, verifies=True, time_limit=now / 2) for _ in range(rounds * (name in LINEAR))]
    gaps = ", ".join("no flow" if half["gap"] == math.inf else f"{half['gap']:.0e}" for half in halves)
    return [name, f"{now:.1f}", whole, f"{alone / now:.2f}", gaps]


def _command_seconds(name: str) -> float:
    listed = listed_row(*LISTED[name])
    return command_seconds(*map(data, listed["files"].split()), *listed["options"].split())


def chain_rows() -> Iterator[list[object]]:
    for name in CHAINS:
        found = run(name, verifies=True, tol=CHAIN_GAP)
        yield [
            name,
            found["iterations"],
            f"{found['seconds']:.1f}",
            f"{found['gap']:.0e}",
            f"{found['gib']:.1f}",
        ]


if __name__ == "__main__":
    first_word, *words = sys.argv[1:] or ["3"]
    if first_word == "solve":
        solve_and_print(*json.loads(words[0]))
    elif first_word == "supply":
        print_table(["Supply chain", "Iterations", "Seconds", "Gap", "GiB"], chain_rows())
    else:
        names = [name for name in PROBLEMS if not words or any(word in name for word in words)]
        header = [
            "Problem",
            "Seconds",
            "Whole command",
            "Two cores beside one",
            "Gap at half time",
        ]
        print_table(header, (row(name, int(first_word)) for name in names))
