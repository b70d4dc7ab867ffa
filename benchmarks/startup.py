"""Whole commands, from an empty cache and from a full one; and reading a large table beside pandas."""

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmcf
from common import data, median_seconds, print_table, python_seconds

IMPORT = "-c", "import numpy, scipy.sparse, numba"
EXAMPLE = Path(__file__).parents[1] / "examples/telecom/arcs.csv"
ROUNDS = 7
ZONES = 1733  # all pairs of them are 3 million


def first_and_later(arguments: tuple[object, ...]) -> list[str]:
    """The seconds of a first run and of later ones, each also as a multiple of the import."""
    with tempfile.TemporaryDirectory() as folder:  # the cache, and a place away from the checkout
        run = partial(python_seconds, environment={**os.environ, "JAXMCF_CACHE": folder}, folder=folder)
        solve = partial(run, "-m", "jaxmcf", "solve", *arguments)
        run("-m", "jaxmcf", "--version")
        first, jobs = solve(), {"import": partial(run, *IMPORT), "later": solve}
        unit, later = median_seconds(jobs, ROUNDS).values()
    return [f"{seconds:.1f} / {seconds / unit:.1f}" for seconds in (first, later)]


def command_rows() -> Iterator[list[str]]:
    commands = {
        "The README's example": (EXAMPLE, "--out", "results"),
        "Chicago-Sketch": (data("tntp/Chicago-Sketch/ChicagoSketch_net.tntp"),),
    }
    for name, arguments in commands.items():
        yield [name, *first_and_later(arguments)]


def table_rows() -> Iterator[list[str]]:
    origin, destination = np.nonzero(1 - np.eye(ZONES))
    amount = np.random.default_rng(0).lognormal(0, 2, len(origin))
    tables = {
        "Numbered zones, 3 decimals": (np.arange(1, ZONES + 1), amount.round(3)),
        "Named zones, 17 digits": (np.array([f"zone{zone}" for zone in range(ZONES)], object), amount),
    }
    for name, (zones, amounts) in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            arcs, demand = Path(folder, "arcs.csv"), Path(folder, "demand.csv")
            pd.DataFrame({"tail": zones, "head": np.roll(zones, 1), "cost": 1}).to_csv(arcs, index=False)
            pairs = {"origin": zones[origin], "destination": zones[destination], "demand": amounts}
            pd.DataFrame(pairs).to_csv(demand, index=False)
            if not np.array_equal(jaxmcf.read(arcs).demand.amount, amounts):
                sys.exit(f"{name}: the amounts were misread")
            jobs = {"own": partial(jaxmcf.read, arcs), "pandas": partial(pd.read_csv, demand)}
            own, peer = median_seconds(jobs, ROUNDS).values()
        yield [name, f"{own:.2f}", f"{peer:.2f}", f"{own / peer:.1f}"]


if __name__ == "__main__":
    print_table(["Command", "Empty cache", "Later"], command_rows())
    print_table(["3 million pairs", "`read`, seconds", "`pandas.read_csv`", "Ratio"], table_rows())
