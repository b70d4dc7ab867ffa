"""The default method on every origin-destination row of optima.csv, each answer verified.

Arguments: a time limit in seconds, then words that a row must contain one of.
"""

import csv
import sys

import jaxmcf
from common import data, print_table
from instances import is_within, origin_destination_rows, read_row


def result(row: dict[str, str], time_limit: float) -> list[object]:
    problem = read_row(row)
    solution = jaxmcf.solve(problem, time_limit=time_limit)
    is_right = is_within(solution, row) and jaxmcf.verify(problem, solution).ok
    name = row["files"].split()[0].split("/")[1]
    outcome = [solution.status, f"{solution.gap:.1e}", solution.iterations, f"{solution.seconds:.2f}"]
    return [name, type(problem.cost).__name__, *outcome, "yes" if is_right else "NO"]


if __name__ == "__main__":
    limit, words = float(sys.argv[1]) if sys.argv[1:] else 3600, sys.argv[2:] or [""]
    with data("optima.csv").open() as file:
        rows = origin_destination_rows(list(csv.DictReader(file)))
    rows = [row for row in rows if any(word in f"{row['files']} {row['options']}" for word in words)]
    jaxmcf.solve(jaxmcf.generate.grid(9, 9, 300))  # loads the compiled code
    header = ["Instance", "Cost", "Status", "Gap", "Iterations", "Seconds", "Verified"]
    print_table(header, (result(row, limit) for row in rows))
