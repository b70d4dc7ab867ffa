"""Who travels on a GMNS network, as a table of classes with a `use` for each, and what they pay."""

import os
import re
from collections.abc import Iterable

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.gmns.folder import Folder
from jaxmcf.formats.readers.gmns.periods import MINUTES_AN_HOUR, Period
from jaxmcf.formats.readers.gmns.sections import first_of
from jaxmcf.formats.readers.gmns.settings import Settings
from jaxmcf.formats.readers.gmns.uses import CAR, CARS, EVERY_USE, NO_MOTORS, NO_ROADS, TRANSIT, Uses
from jaxmcf.formats.readers.scenario import read_classes
from jaxmcf.formats.roles import normalised
from jaxmcf.formats.rows import Rows
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError

MODE_KEYS = "modetype", "agenttype", "type"  # the headings under which a mode is named
USUAL_VALUE_OF_TIME = 10.0  # for an hour, in the tolls' currency: the default of the tools that have modes


def travellers(folder: Folder, settings: Settings, period: Period, uses: Uses, options: Options) -> Rows:
    """Return the user's classes; or else the folder's modes; or else one class, by default of cars."""
    modes, asked = _modes(settings, period, options), options.use
    mode_uses = [] if modes is None else [use.lower() for use in modes.cells("use")]
    known = uses.known.union(mode_uses)
    if options.classes is not None:
        if asked is not None:
            raise InputError("with classes, give each its use in their table; leave out use")
        if modes is not None:
            notes.unused(modes.place(), "not using its modes, as classes are given")
        return _with_uses(read_classes(options.classes), uses, known)
    use = CAR if asked is None else str(asked).lower()
    if use not in known:
        raise InputError(f"use is {asked!r}; choose from {', '.join(sorted(known - CARS | {CAR}))}")
    if use in CARS and use not in mode_uses:  # the folder may have its own word for a car
        use = next((word for word in (*mode_uses, *uses.equivalents) if word in CARS), use)
    if modes is not None and (asked is None or use in mode_uses):
        return _chosen(modes, options, None if asked is None else mode_uses.index(use))
    columns = {"class": [use], "use": [use], "equivalents": [uses.equivalents.get(use, "")]}
    value_of_time = USUAL_VALUE_OF_TIME / MINUTES_AN_HOUR if settings.are_taplites else np.nan
    return Rows(folder.links.text, [1], columns).with_numbers(value_of_time=np.array([value_of_time]))


def tolls(links: Rows, classes: Rows, miles: Floats, uses: Iterable[str]) -> tuple[list[Floats], set[str]]:
    """Return what each class pays on each link, with its operating cost; and all uses' columns of tolls."""
    others, found = Rows(links.text, links.line, links.others), []
    keys = {
        re.sub("^vdf", "", normalised(heading)): heading for heading in links.others
    }  # as in VDF_tolltruck1
    payer = {
        own: heading
        for key, heading in keys.items()
        if key[:4] == "toll"
        for own in (key[4:].removesuffix("1"), key[4:])
    }
    common = np.where(links.is_given("toll"), links.optional("toll"), links.optional("vdf_toll", 0.0))
    for name, use, by_mile in zip(
        classes.cells("class"), classes.cells("use"), classes.amounts("operating_cost", 0.0), strict=True
    ):
        names = map(normalised, (name, use, *sorted(CARS) * (use in CARS)))
        heading = next((payer[own] for own in names if own in payer), "")
        toll = np.where(others.is_given(heading), others.amounts(heading, 0.0), common)
        found.append(toll + by_mile * np.nan_to_num(miles) if by_mile else toll)
    return found, {payer[own] for own in map(normalised, (*uses, *classes.cells("class"))) if own in payer}


def toll_factor(mode: Rows, toll: Floats) -> dict[str, float]:
    """Return the minutes that a unit of toll is worth to the only mode, if it has a value of time."""
    if not (any(mode.cells("value_of_time")) and toll.any()):
        return {}
    if (value := mode.amounts("value_of_time", 1.0).item()) == 0:
        raise mode.error(0, "the value of time must be above 0")
    guess = f"tolls count at a value of time of {MINUTES_AN_HOUR * value:g} an hour"
    notes.assumed(mode.place(), f"{guess}; --toll-factor overrides that")
    return {"toll": 1 / value}


def _modes(settings: Settings, period: Period, options: Options) -> Rows | None:
    """Return a class for each demand file of a mode; None if there is none.

    Its value of time is for a minute, its `operating_cost` for a mile, and links may also name its `key`.
    """
    modes = settings.sections.get("modes") or settings.sections.get("agents")
    if (demands := settings.demand_files(period) or modes) is None:
        return None
    own_keys, files = first_of(demands, *MODE_KEYS), _files(demands, options)
    modes = modes or Rows(demands.text, demands.line, {"modetype": own_keys})
    keys = first_of(modes, *MODE_KEYS)
    for row, key in enumerate(own_keys):
        if not key or key not in keys:
            raise demands.error(row, f"the mode {key!r} is not among those of {modes.text.path.name}")
    if not files:
        return None
    own = modes.select(np.array([keys.index(own_keys[row]) for row in files]))
    uses = first_of(own, "modetype", "name", *MODE_KEYS)
    names = [
        f"{use}#{uses[:row].count(use) + 1}" if use in uses[:row] else use for row, use in enumerate(uses)
    ]
    columns = {"class": names, "use": uses, "key": first_of(own, *MODE_KEYS), "demand": [*files.values()]}
    scale = demands.amounts("scalefactor", 1.0) * demands.amounts("loadingscalefactor", 1.0)
    return Rows(own.text, own.line, columns).with_numbers(
        value_of_time=own.amounts("vot", USUAL_VALUE_OF_TIME) / MINUTES_AN_HOUR,
        equivalents=own.amounts("pce", 1.0),
        operating_cost=own.amounts("operatingcost", 0.0),
        share=scale[[*files]],
    )


def _files(demands: Rows, options: Options) -> dict[int, str]:
    """Return, by row, the files that are there. If none is named, the first row takes the folder's demand."""
    names, text, found = first_of(demands, "filename", "demandfile"), demands.text, {}
    if not any(names):
        if len(names) > 1 and not (options.use or options.classes):
            notes.ask(text.place(), "no mode names its demand; --use says whose it is")
        return dict.fromkeys(range(len(names) if options.use else 1), "")
    for row, name in enumerate(names):
        there = [own for own in (name, f"{name}.gz") if name and os.path.isfile(text.path.parent / own)]
        if there and not notes.ignores(text.path.parent / name, "this file", name):
            found[row] = there[0]
        elif name and not (there or options.demand or options.use or options.classes):
            notes.ask(text.place(int(demands.line[row])), f"this mode's demand, {name!r}, is missing", name)
    return found


def _chosen(modes: Rows, options: Options, row: int | None) -> Rows:
    """Return all modes; or only the one in `row`, or the one whose demand the user has named."""
    is_demand_named, files = bool(options.demand or options.matrix), [*modes.cells("demand")]
    if row is None and not is_demand_named:
        return modes
    if row is None and options.demand and options.demand.name in files:
        row = files.index(options.demand.name)
    mode = modes.select(np.array([row or 0]))
    if row is None and len(modes) > 1:
        notes.ask(modes.place(), "the demand that is named is no mode's own; --use says whose it is")
    elif len(modes) > 1:
        notes.assumed(
            modes.place(), f"only {mode.cells('class')[0]!r} travels, as its demand or use is named"
        )
    return mode.with_columns(demand=[""], share=[""]) if is_demand_named else mode


def _with_uses(classes: Rows, uses: Uses, known: frozenset[str]) -> Rows:
    """A class is the use of its own name, if there is one, and else cars. A use may give its equivalents."""
    stated = [use.lower() for use in classes.cells("use")]
    classes.require(
        np.array([use in known or not use for use in stated]), "use", "a use that the network names"
    )
    names = [name.lower() for name in classes.cells("class")]
    own = [use or (name if name in known else CAR) for use, name in zip(stated, names, strict=True)]
    guessed = [repr(name) for use, name in zip(stated, names, strict=True) if not use and name not in known]
    others = frozenset().union(*set(uses.of_link), *uses.of_lane)
    others = others.difference(CARS, NO_MOTORS, NO_ROADS, TRANSIT, own, [EVERY_USE])
    if guessed and others:
        doubt = f"are {', '.join(guessed)} cars, or one of {', '.join(sorted(others))}?"
        notes.ask(classes.place(), f"{doubt} Give each class a column `use`")
    elif guessed and uses.folder.links.has("allowed_uses"):
        notes.assumed(classes.place(), f"{', '.join(guessed)} may go where cars may; see the column `use`")
    equivalents = [
        cell or uses.equivalents.get(use, "")
        for cell, use in zip(classes.cells("equivalents"), own, strict=True)
    ]
    return classes.with_columns(use=own, equivalents=equivalents)
