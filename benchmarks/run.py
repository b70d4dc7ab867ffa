"""jaxmcf beside its peers, with every answer verified. It writes results.md and results.png."""

import argparse
import math
import multiprocessing
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import jaxmcf
import networks
import peers
from common import command_seconds, data, peak_gib, table_lines, verified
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
QUICK = "planar300", "Chicago-Sketch", "Winnipeg", "Barcelona", "fat tree"
SHORT_SECONDS = 3  # a shorter solve is repeated, and the median counts


class Case(NamedTuple):
    group: str
    name: str
    make: Callable[[], jaxmcf.Problem]
    tol: float
    peer_name: str
    peer: Callable[[], Run] | None  # None if its binary was not given
    arguments: tuple[object, ...] = ()  # that give `jaxmcf solve` the same problem, if it is in a file


def cases(options: argparse.Namespace) -> Iterator[Case]:
    def mcfcg(file: Path, scale: float) -> tuple[str, Callable[[], Run] | None]:
        return "mcfcg", options.mcfcg and partial(peers.mcfcg, options.mcfcg, file, scale, options.time_limit)

    def road(name: str) -> Path:
        return next(data(f"tntp/{name}").glob("*_net.tntp"))

    for file in map(data, LATTICES):
        yield Case("Planar and grid", file.name, partial(jaxmcf.read, file), 1e-4, *mcfcg(file, 1), (file,))
    for name, scale in DEMAND_SCALES.items():
        make = partial(jaxmcf.read, road(name), objective="linear", through_zones=True, demand_scale=scale)
        arguments = road(name), "--objective", "linear", "--through-zones", "--demand-scale", scale
        yield Case("Roads, linear", name, make, 1e-4, *mcfcg(road(name), scale), arguments)
    for name, (toll, distance, gap) in EQUILIBRIA.items():
        make = partial(jaxmcf.read, road(name), toll_factor=toll, distance_factor=distance)
        peer = partial(peers.tap_b, options.tap_b, road(name), (toll, distance), gap, 10 * options.time_limit)
        arguments = road(name), "--toll-factor", toll, "--distance-factor", distance
        yield Case("Equilibrium", name, make, gap, "tap-b", options.tap_b and peer, arguments)
    for name, make in SHAPES.items():
        yield Case(
            "Other shapes",
            name,
            make,
            1e-6,
            "HiGHS",
            lambda make=make: peers.best_highs(make(), options.time_limit),
        )


def measured(make: Callable[[], jaxmcf.Problem], tol: float) -> Run:
    """In a process of its own, after a first solve. A short solve is the median of five."""
    problem = make()
    jaxmcf.solve(jaxmcf.generate.grid(12, 12, 600))
    runs = [jaxmcf.solve(problem, tol=tol)]
    peak = peak_gib()
    runs = [jaxmcf.solve(problem, tol=tol) for _ in range(5)] if runs[0].seconds < SHORT_SECONDS else runs
    last = verified(problem, runs[-1])
    return Run(
        statistics.median(run.seconds for run in runs), last.objective, last.iterations, last.gap, peak
    )


def compared(case: Case) -> tuple[Run, Run | None]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        own = fresh.submit(measured, case.make, case.tol).result()
    if case.arguments:
        rounds = range(3 if own.seconds < SHORT_SECONDS else 1)
        whole = statistics.median(command_seconds(*case.arguments, "--tol", case.tol) for _ in rounds)
        own = own._replace(command_seconds=whole)
    if case.peer is None:
        print(f"{case.name}: skipping {case.peer_name}, since no --{case.peer_name} was given")
        return own, None
    peer = case.peer()
    if abs(peer.objective - own.objective) > 10 * case.tol * abs(own.objective):
        raise SystemExit(f"{case.name}: {case.peer_name} has {peer.objective}, and jaxmcf {own.objective}")
    print(f"{case.name}: {own} s, beside {peer} s of {case.peer_name}", flush=True)
    return own, peer


def cells(run: Run | None) -> list[str]:
    if run is None:
        return ["skipped", "", "", ""]
    others = (run.command_seconds, ".2f"), (run.peak_gib, ".2f"), (max(run.gap, 0.0), ".0e")
    return [str(run), *("" if math.isnan(value) else format(value, style) for value, style in others)]


def rows(results: dict[Case, tuple[Run, Run | None]]) -> Iterator[list[str]]:
    for group in dict.fromkeys(case.group for case in results):
        ratios = []
        for case, (own, peer) in (item for item in results.items() if item[0].group == group):
            ratios += [peer.seconds / own.seconds] if peer else []
            ratio = f"{'over ' * math.isnan(peer.objective)}{ratios[-1]:.1f}" if peer else ""
            whole = peer.command_seconds / own.command_seconds if peer else math.nan
            of_commands = "" if math.isnan(whole) else f"{whole:.2f}"
            yield [case.name, *cells(own), case.peer_name, *cells(peer), ratio, of_commands]
        yield [
            f"**{group}**, geometric mean",
            *[""] * 9,
            f"**{statistics.geometric_mean(ratios):.1f}**" if ratios else "",
            "",
        ]


def draw(results: dict[Case, tuple[Run, Run | None]], path: Path) -> None:
    figure = Figure(figsize=(11, 1.4 + 0.3 * len(results)), layout="constrained")
    labels = {
        "seconds": "seconds (an arrow: stopped at the limit)",
        "peak_gib": "peak GiB",
        "gap": "gap reached",
    }
    panels = figure.subplots(1, 3, sharey=True, width_ratios=(2.5, 1, 1))
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        for place, runs in enumerate(results.values()):
            for run, colour, who in zip(runs, ("#08519c", "#ec7014"), ("jaxmcf", "peer"), strict=True):
                if run is not None:
                    mark = ">" if math.isnan(run.objective) else "o"
                    axes.plot(
                        np.maximum(getattr(run, name), 1e-13),
                        -place,
                        mark,
                        color=colour,
                        label=who if place == 0 else None,
                    )
        axes.set(xscale="log", xlabel=label)
        axes.grid(color="#eeeeee")
    panels[0].set_yticks(-np.arange(len(results)), [f"{case.name} ({case.peer_name})" for case in results])
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=("quick", "full"))
    parser.add_argument("--mcfcg", type=Path, help="its mcfcg_cli, built elsewhere")
    parser.add_argument("--tap-b", type=Path, help="its bin/tap, built elsewhere")
    parser.add_argument("--time-limit", type=float, default=60, help="for a peer; tap-b gets ten times that")
    parser.add_argument("--only", default="", help="a word that a case's group or name must hold")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    chosen = (case for case in cases(options) if options.suite == "full" or case.name in QUICK)
    results = {case: compared(case) for case in chosen if options.only in f"{case.group} {case.name}"}
    each = "Solve", "Command", "GiB", "Gap"
    header = ["Instance", *each, "Peer", *each, "Times faster: solve", "Command"]
    options.out.mkdir(parents=True, exist_ok=True)
    table = "\n".join(table_lines(header, rows(results)))
    (options.out / "results.md").write_text(table + "\n", encoding="utf-8")
    draw(results, options.out / "results.png")
    print(table)


if __name__ == "__main__":
    main()
