"""What each release promised: its public names and flags, and the solutions and result files that it wrote.

A folder has the name of the release's commit. To add one, run `python -m released FOLDER` with that release
installed and `tests` on the path. Never change a folder, or the problem behind one of its files.
"""

import argparse
import dataclasses
import inspect
from dataclasses import replace

import numpy as np

import jaxmcf
from jaxmcf import BPR, Bundles, Commodities, Demand, Kleinrock, Linear, Network, Problem, UserClass
from jaxmcf.cli.arguments import parser

INF = np.inf
ROADS = Network(["a", "a", "b", "b", "c"], ["b", "c", "c", "d", "d"], no_through=["a"])
TRIPS = Demand(["a", "b", "a"], ["d", "d", "c"], [4, 2, 1])
TIME, CAPACITY = [1, 4, 1, 5, 1], [3, 4, 4, 3, 4]
LINEAR = Problem(ROADS, TRIPS, Linear(TIME), CAPACITY)
GOODS = Commodities(
    {"coal": {"a": 3, "d": -3}, "milk": {"a": 1, "b": 1, "d": -2}},
    [[0, 0, 1, 0, 0], [1, 0, 0, -1, 0]],
    upper=2.5,
)
PROBLEMS = {
    "parallel": Problem(Network([1, 1], [2, 2]), Demand([1], [2], 2), Linear([1, 3]), [1, 5]),
    "linear": LINEAR,
    "classes": Problem(
        ROADS,
        replace(TRIPS, user_class=["car", "lorry", "lorry"], penalty=[INF, 6, INF]),
        BPR(TIME, CAPACITY),
        classes={"car": UserClass(toll=[0, 0, 1, 0, 0]), "lorry": UserClass(equivalents=2)},
        background=0.5,
    ),
    "undirected_delay": Problem(replace(ROADS, undirected=True), TRIPS, Kleinrock(CAPACITY)),
    "commodities": replace(
        LINEAR,
        demand=GOODS,
        bundles=Bundles([[0, 3]], 3.5),
        side_constraints=jaxmcf.SideConstraints([[0, 1, -1, 0, 0]], lower=0.5, upper=9),
    ),
    "congestion": replace(LINEAR, objective="congestion"),
    "throughput": replace(LINEAR, capacity=2, objective="throughput"),
    "infeasible": replace(LINEAR, capacity=2),
    "unbounded": Problem(Network([1, 2], [2, 1]), Demand([1], [2], 1), Linear(-1)),
}


def arguments(item):
    """Each as `name`, `name=default`, or that after a `*` if it can only be given by name."""
    return [
        "*" * (one.kind == one.KEYWORD_ONLY)
        + name
        + ("" if one.default is one.empty else f"={one.default!r}")
        for name, one in inspect.signature(item).parameters.items()
    ]


def public_interface():
    """For each public name and each command: its arguments, in order; and for `Solution`, its members."""
    found = {}
    for name in sorted(set(jaxmcf.__all__) - {"__version__", "InputError", "Status", "Solution"}):
        if inspect.ismodule(item := getattr(jaxmcf, name)):
            found |= {f"{name}.{inner}": arguments(getattr(item, inner)) for inner in item.__all__}
        else:
            found[name] = arguments(item)
    members = {*dir(jaxmcf.Solution), *(field.name for field in dataclasses.fields(jaxmcf.Solution))}
    for name in sorted(name for name in members if name[0] != "_"):
        is_method = inspect.isfunction(member := getattr(jaxmcf.Solution, name, None))
        found[f"Solution.{name}"] = arguments(member) if is_method else []
    return (
        found | {f"Status.{status.name}": [status.value] for status in jaxmcf.Status} | dict(flags(parser()))
    )


def flags(command):
    """Each flag or positional argument of each command, with its choices."""
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for inner in action.choices.values():
                yield from flags(inner)
        else:
            for flag in action.option_strings or [action.dest]:
                yield f"{command.prog} {flag}", sorted(action.choices or ())
