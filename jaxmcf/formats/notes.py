"""The record of one reading: its files, what it assumed, what it left inert, and the questions that it has.

A question is about something that bears on the answer and cannot be applied as it stands. Reading goes on
after one, so that the user gets them all at once.
"""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from jaxmcf.formats.options import Options
from jaxmcf.model.errors import InputError, Questions
from jaxmcf.model.network import Network, provenance_of, with_provenance
from jaxmcf.model.problem import Problem, restated


@dataclass
class Record:
    """The notes of one reading of files, each kept once and in order."""

    options: Options = field(default_factory=Options)
    is_former: bool = False  # see `corrects`
    is_corrected: bool = False
    files: dict[Path, None] = field(default_factory=dict)
    assumed: dict[str, None] = field(default_factory=dict)
    unused: dict[str, None] = field(default_factory=dict)
    questions: dict[str, None] = field(default_factory=dict)
    answered: set[str] = field(default_factory=set)  # the names in `columns` and `ignore` that were met
    units: dict[str, Any] = field(default_factory=dict)  # by kind: the first that a heading stated

    def added_to(self, network: Network, **more: Any) -> Network:
        """Return the network with these notes."""
        lists: dict[str, Any] = {name: (*getattr(self, name),) for name in ("files", "assumed", "unused")}
        return with_provenance(network, replace(provenance_of(network), **lists, **more))


_current: ContextVar[Record | None] = ContextVar("record", default=None)
_companion: ContextVar[Callable[[Problem], object]] = ContextVar("companion", default=lambda _: None)


def current() -> Record:
    """Return the record of the reading in progress."""
    return _current.get() or Record()


@contextlib.contextmanager
def recording(record: Record) -> Iterator[Record]:
    """Within this context, the functions below write to `record`."""
    token = _current.set(record)
    try:
        yield record
    finally:
        _current.reset(token)


@contextlib.contextmanager
def also_reading(companion: Callable[[Problem], object]) -> Iterator[None]:
    """Within this context a reading ends by calling `companion`, whose tables share its options and notes."""
    token = _companion.set(companion)
    try:
        yield
    finally:
        _companion.reset(token)


def recorded(build: Callable[[Options], Problem], options: Options, is_former: bool = False) -> Problem:
    """Return the problem that `build` reads, with its notes. Raise `Questions` if there are any."""
    with recording(Record(options, is_former)) as record:
        try:
            _companion.get()(problem := build(options))
        except InputError as fault:  # an answer may remove it
            raise (Questions([*record.questions, str(fault)]) if record.questions else fault) from None
    unmet = sorted({*options.ignore, *options.columns.values()} - record.answered)
    questions = [*record.questions, *(f"no column, file or setting is called {name!r}" for name in unmet)]
    former = partial(recorded, build, options, True) if record.is_corrected else None
    problem = restated(problem, network=record.added_to(problem.network, former=former))
    if questions and not is_former:
        raise Questions(questions, problem)
    return problem


def corrects() -> bool:
    """Whether to follow a rule that gives another graph than version 0.1 read.

    It is true, except while `saved.load` seeks the graph of a solution that was saved by that version.
    """
    current().is_corrected = True
    return not current().is_former


def simple(name: str) -> str:
    """Return a name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


def ignores(place: object, what: str, *names: str) -> bool:
    """Whether the user ignores `what`, by one of these names. If so, it is noted as unused."""
    met = {name for name in current().options.ignore if simple(name) in map(simple, names)}
    current().answered |= met
    if met:
        unused(place, f"ignoring {what}")
    return bool(met)


def ask(place: object, question: str, ignorable: str = "") -> None:
    """Note a question, with the option that settles it. An `ignorable` thing may be ignored instead."""
    if not (ignorable and ignores(place, repr(ignorable), ignorable)):
        quoted = ignorable if re.fullmatch(r"[\w.:-]*", ignorable) else repr(ignorable)
        remedy = f"; --ignore {quoted} leaves it out" * bool(ignorable)
        current().questions[f"{place}: {question}{remedy}"] = None


def was_read(path: Path) -> None:
    """Note a file that no output may replace."""
    current().files[path.resolve()] = None


def assumed(place: object, reading: str) -> None:
    """Note how the file at `place` is read, where its tool's convention or its own evidence decides."""
    current().assumed[f"{place}: {reading}"] = None


def unused(place: object, what: str) -> None:
    """Note something inert."""
    current().unused[f"{place}: {what}"] = None
