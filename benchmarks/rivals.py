"""jaxmcf beside mcfcg, tap-b and HiGHS. MCFCG and TAP_B name their programs, which are built elsewhere."""

import math
import os
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jaxmcf
import networks
import peers
from common import Row, Table, command_seconds, data, in_own_process, load_compiled_code, peak_gib, verified
from peers import Run

LATTICES = ["planar/planar150", "planar/planar300", "planar/planar800", "planar/planar1000"]
LATTICES += [f"grid/grid{number}" for number in (10, 11, 12, 14, 15)]
DEMAND_SCALES = {"Chicago-Sketch": 1 / 2.4, "Winnipeg": 1 / 2000, "Barcelona": 1 / 5050, "Berlin-Center": 2}
EQUILIBRIA = {  # the factors for toll and distance, and the gap
    "SiouxFalls": (0, 0, 1e-10),
    "Barcelona": (0, 0, 1e-10),
    "Winnipeg": (0, 0, 1e-10),
    "Chicago-Sketch": (0.02, 0.04, 1e-10),
    "Philadelphia": (0.055, 0, 1e-6),
}
SHAPES = {
    "fat tree": partial(networks.fat_tree, 12),
    "expander": partial(networks.expander, 600, 30),
    "time-expanded": partial(networks.time_expanded, 7, 24, 30),
    "one origin": partial(networks.one_origin, 20_000),
}
SHORT_SECONDS = 3  # a shorter solve is repeated, and the median counts
PEER_SECONDS = 60  # tap-b gets ten times that
MCFCG_GAP = 1e-4  # which is built into it


def linear(name: str) -> Iterator[Row]:
    file, scale, options = data(name), DEMAND_SCALES.get(name, 1), {}
    if name in DEMAND_SCALES:
        file, options = _road(name), {"objective": "linear", "through_zones": True, "demand_scale": scale}
    peer = partial(peers.mcfcg, _program("MCFCG"), file, scale, PEER_SECONDS)
    yield _compared(Path(name).name, partial(jaxmcf.read, file, **options), MCFCG_GAP, peer)


def equilibrium(name: str) -> Iterator[Row]:
    toll, distance, gap = EQUILIBRIA[name]
    peer = partial(peers.tap_b, _program("TAP_B"), _road(name), (toll, distance), gap, 10 * PEER_SECONDS)
    yield _compared(
        name, partial(jaxmcf.read, _road(name), toll_factor=toll, distance_factor=distance), gap, peer
    )


def shapes(name: str) -> Iterator[Row]:
    yield _compared(name, SHAPES[name], 1e-6, lambda: peers.best_highs(SHAPES[name](), PEER_SECONDS))


def _road(name: str) -> Path:
    return next(data(f"tntp/{name}").glob("*_net.tntp"))


def _program(variable: str) -> Path:
    return Path(os.environ.get(variable) or sys.exit(__doc__))


def _measured(make: Callable[[], jaxmcf.Problem], tol: float) -> Run:
    """In a process of its own, after a first solve. A short solve is the median of five."""
    problem = make()
    load_compiled_code()
    runs = [jaxmcf.solve(problem, tol=tol)]
    peak = peak_gib()
    runs = [jaxmcf.solve(problem, tol=tol) for _ in range(5)] if runs[0].seconds < SHORT_SECONDS else runs
    last = verified(problem, runs[-1])
    return Run(
        statistics.median(run.seconds for run in runs), last.objective, last.iterations, last.gap, peak
    )


def _compared(name: str, make: partial[jaxmcf.Problem], tol: float, run_peer: Callable[[], Run]) -> Row:
    own = in_own_process(_measured, make, tol)
    if make.func is jaxmcf.read:
        flags = [
            f"--{key.replace('_', '-')}" + f"={value}" * (value is not True)
            for key, value in make.keywords.items()
        ]
        rounds = range(3 if own.seconds < SHORT_SECONDS else 1)
        whole = statistics.median(command_seconds(*make.args, *flags, "--tol", tol) for _ in rounds)
        own = own._replace(command_seconds=whole)
    peer = run_peer()
    if abs(peer.objective - own.objective) > 10 * tol * abs(own.objective):
        sys.exit(f"{name}: the peer has {peer.objective}, and jaxmcf {own.objective}")
    of_solves, of_commands = peer.seconds / own.seconds, peer.command_seconds / own.command_seconds
    ratios = f"{'over ' * math.isnan(peer.objective)}{of_solves:.1f}", f"{of_commands:.2f}".replace("nan", "")
    return [name, *_cells(own), *_cells(peer), *ratios]


def _cells(run: Run) -> list[str]:
    others = (run.command_seconds, ".2f"), (run.peak_gib, ".2f"), (max(run.gap, 0.0), ".0e")
    return [str(run), *("" if math.isnan(value) else format(value, style) for value, style in others)]


def _header(peer: str) -> list[str]:
    each = "Command", "GiB", "Gap"
    return ["Instance", "Solve", *each, peer, *each, "Times faster: solve", "Command"]


TABLES = {
    "mcfcg": Table(linear, [*LATTICES, *DEMAND_SCALES], _header("mcfcg")),
    "tap-b": Table(equilibrium, EQUILIBRIA, _header("tap-b")),
    "highs": Table(shapes, SHAPES, _header("HiGHS")),
}
