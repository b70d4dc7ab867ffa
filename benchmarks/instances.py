"""The rows of optima.csv and the series of demand matrices, as problems."""

import csv
import json

import numpy as np

import jaxmcf
from common import data

ORIGIN_DESTINATION = ("planar/", "grid/", "telecom/", "intermodal/", "tntp/")
SCENARIOS = 200  # of a series


def origin_destination_rows(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    return [row for row in rows if row["files"].startswith(ORIGIN_DESTINATION)]


def listed_row(name: str, option: str = "") -> dict[str, str]:
    """The first row for the file or folder of this name that has `option`. The linear one comes first."""
    with data("optima.csv").open() as file:
        for row in csv.DictReader(file):
            if name in row["files"].split("/") and option in row["options"]:
                return row
    raise SystemExit(f"optima.csv has no row for {name} {option}")


def read_row(row: dict[str, str]) -> jaxmcf.Problem:
    options: dict[str, object] = {}
    for flag in row["options"].split("--")[1:]:
        name, _, value = flag.strip().partition(" ")
        options[name.replace("-", "_")] = value if name == "objective" else float(value) if value else True
    return jaxmcf.read(*map(data, row["files"].split()), **options)


def read_series(folder: str) -> list[jaxmcf.Problem]:
    """The problem of least congestion for each of a network's first demand matrices."""
    graph = json.loads(next(data(folder).glob("*.json")).read_text())
    tail, head, capacity = (
        [link[key] for link in graph["links"]] for key in ("source", "target", "capacity")
    )
    network, nodes = jaxmcf.Network(tail, head), len(graph["nodes"])
    matrices = np.loadtxt(next(data(folder).glob("**/*.hist")), max_rows=SCENARIOS).reshape(-1, nodes, nodes)
    pairs = np.nonzero(1 - np.eye(nodes))
    demands = (jaxmcf.Demand(*pairs, matrix[pairs]) for matrix in matrices)
    return [jaxmcf.Problem(network, demand, None, capacity, objective="congestion") for demand in demands]


def is_within(solution: jaxmcf.Solution, row: dict[str, str]) -> bool:
    """Whether the solution's two bounds enclose the listed optimum, as far as that can be trusted."""
    optimum, slack = float(row["optimum"]), float(row["accuracy"]) + 1e-8
    return solution.lower_bound <= optimum * (1 + slack) and solution.objective >= optimum * (1 - slack)
