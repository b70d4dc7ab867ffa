"""The rows of optima.csv, as problems."""

import csv

import jaxmcf
from common import data

ORIGIN_DESTINATION = ("planar/", "grid/", "telecom/", "intermodal/", "tntp/")


def origin_destination_rows(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    return [row for row in rows if row["files"].startswith(ORIGIN_DESTINATION)]


def listed_row(name: str, option: str = "") -> dict[str, str]:
    """The first row for the file or folder of this name that has `option`. The linear one comes first."""
    with data("optima.csv").open() as file:
        for row in csv.DictReader(file):
            if name in row["files"].split("/") and option in row["options"]:
                return row
    raise SystemExit(f"optima.csv has no row for {name} {option}")


def listed(name: str, option: str = "") -> jaxmcf.Problem:
    return read_row(listed_row(name, option))


def read_row(row: dict[str, str]) -> jaxmcf.Problem:
    options: dict[str, object] = {}
    for flag in row["options"].split("--")[1:]:
        name, _, value = flag.strip().partition(" ")
        options[name.replace("-", "_")] = value if name == "objective" else float(value) if value else True
    return jaxmcf.read(*map(data, row["files"].split()), **options)


def is_within(solution: jaxmcf.Solution, row: dict[str, str]) -> bool:
    """Whether the solution's two bounds enclose the listed optimum, as far as that can be trusted."""
    optimum, slack = float(row["optimum"]), float(row["accuracy"]) + 1e-8
    return solution.lower_bound <= optimum * (1 + slack) and solution.objective >= optimum * (1 - slack)
