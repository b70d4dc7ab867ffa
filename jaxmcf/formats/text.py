"""Loading a file: as text, or as the typed columns or sheets that it holds."""

import contextlib
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes, typed
from jaxmcf.formats.columns import Cells
from jaxmcf.formats.limits import MAX_BYTES, too_large
from jaxmcf.model.errors import InputError

CHUNK_BYTES = 2**20  # unzipped between one check of the size and the next
TOP_LINES = 20  # a title may stand above a file's first telling line, but no longer than this
REMEMBERED = 8  # files, while a series is read
# A guess among more code pages is often wrong on a short table, and would garble labels in silence.
GUESSED = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
GUESSED_FROM_BYTES = 2**23
TABLE_SUFFIXES = ".csv", ".xlsx", ".parquet", ".tsv", ".txt", ".tab", ".dat"
_OTHER_FILES = {  # how each begins, and what to say of it
    rb"\x89HDF|\x93NUMPY": "it holds a matrix and no network; name it after the network",
    rb"SQLite format 3\0": "an SQLite database, which only a network can be: a .gpkg, or AequilibraE's",
    rb"\0\0\x27\x0a": "a part of a shapefile, which only a network can be; name its unzipped .shp",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run any code; save its table as CSV, Parquet or .npy",
    rb"DTAB\x01\0": "TAPLite's binary demand; name the CSV file that it was made from",
    rb"\xd0\xcf\x11\xe0": "an old Office file, such as an .xls workbook; save it as .xlsx",
}
_loader: ContextVar[Callable[[Path, str | None], "Text"]] = ContextVar("loader")


@dataclass(frozen=True, eq=False)
class Text:
    """A source of rows: a text file, a sheet of a workbook, or typed columns such as a frame's.

    Attributes:
        path: the file, for messages and for finding the files that go with it.
        content: that of a text file, with a newline for each line end; else empty.
        title: a sheet's title; or what messages call an entry of `columns`, such as "feature".
        sheets: all of a workbook's non-empty sheets, this one included.
        grid: a sheet's values, by row.
        columns: typed columns, each with its heading.
        keeps_labels: whether its labels are Python's own, so that the string "7" is not the integer.
        encoded: the file's own bytes, if they are just `content`. That spares encoding a large table again.
    """

    path: Path
    content: str = ""
    title: str = ""
    sheets: list["Text"] = field(default_factory=list)
    grid: Sequence[Sequence[Any]] = ()
    columns: Sequence[tuple[str, Cells]] = ()
    encoding: str = "utf-8"
    keeps_labels: bool = False
    encoded: bytes = b""

    @functools.cached_property
    def lines(self) -> list[str]:
        """The lines without their ends. The last is empty if the file ends with a line end."""
        return self.content.split("\n")

    def each_line(self) -> Iterator[str]:
        """Yield the `lines` one by one, so that a look at the first few costs little."""
        return (match[0] for match in re.finditer("(?m)^.*", self.content))

    def top(self) -> list[str]:
        """Return the first lines, by which a format is recognised."""
        return [*itertools.islice(self.each_line(), TOP_LINES)]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each line's number, from 1, and its words. Empty lines and `#` comments are skipped."""
        for number, line in enumerate(self.each_line(), 1):
            if (words := line.split()) and not words[0].startswith("#"):
                yield number, words

    def error(self, line: int | None, complaint: str) -> InputError:
        """Return, for the caller to raise, an error at `self.place(line)`."""
        return InputError(f"{self.place(line)}: {complaint}")

    def place(self, line: int | None = None) -> str:
        """Return the file's name and, unless it is None, the line, row or entry, for a message."""
        if self.grid:
            return f"{self.path}, sheet {self.title!r}" + f", row {line}" * bool(line)
        entry = f", {self.title} {line} (counting from 1)" if self.title else f", line {line}"
        return f"{self.path}{entry * bool(line)}"

    def sheet(self, *titles: str) -> "Text | None":
        """Return the workbook's first sheet with one of these lower-case titles, or None."""
        return next((sheet for sheet in self.sheets if sheet.title.strip().lower() in titles), None)


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    """Within this context, `load` keeps the last few files, and does not read those again."""
    token = _loader.set(functools.lru_cache(REMEMBERED)(_loaded))
    try:
        yield
    finally:
        _loader.reset(token)


def load(path: Path) -> Text:
    """Read a text file, a Parquet file, or a workbook's first non-empty sheet. Any may be compressed."""
    text = _loader.get(_loaded)(path, stated := notes.current().options.encoding)
    notes.was_read(path)
    if stated is None and not text.encoding.lower().startswith(("utf", "ascii")):
        notes.assumed(path, f"its encoding is guessed to be {text.encoding}; --encoding overrides that")
    return text


def begins_with(path: Path, *signatures: bytes) -> bool:
    """Whether this is a regular file with one of these beginnings. A pipe can be read only once."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(max(map(len, signatures))).startswith(signatures)
    return False


def beside(path: Path, *names: str) -> Path | None:
    """Return the first of `names` that is another file in the folder of `path` and is not ignored, or None.

    The file may be gzipped, and its name may be in any case.
    """
    files = sorted({*path.parent.glob("*")} - {path}, key=lambda file: (file.suffix != path.suffix, file))
    for name in (name.removesuffix(".gz") for name in names):
        alike = [file for file in files if file.name.lower().removesuffix(".gz") == name.lower()]
        exact = [file for file in alike if file.name.startswith(name)]
        if found := next(filter(Path.is_file, exact or alike), None):
            return None if is_ignored(found) else found
    return None


def table_beside(path: Path, name: str) -> Path | None:
    """Return the table with this name and any usual suffix, if it lies beside `path`."""
    return beside(path, *(name + suffix for suffix in TABLE_SUFFIXES))


def demand_beside(path: Path, *names: str) -> Path:
    """Return the first of these files, or else a table or matrix called demand. Raise if there is none."""
    found = beside(path, *names) or table_beside(path, "demand") or beside(path, "demand.omx", "demand.npy")
    if found is None:
        tried = " and ".join(dict.fromkeys(names or ["demand.csv"]))
        raise InputError(f"{path}: no demand file found beside it (looked for {tried}); name one after it")
    return found


def is_ignored(path: Path) -> bool:
    """Whether the user ignores this file, by its name with or without the suffix."""
    return notes.ignores(path, "this file", path.name, path.name.partition(".")[0], str(path))


def _loaded(path: Path, encoding: str | None) -> Text:
    data = _unzipped(path)
    for signature, complaint in _OTHER_FILES.items():
        if re.match(signature, data):
            raise InputError(f"{path}: {complaint}")
    if data.startswith(typed.PARQUET):
        return Text(path, title="row", columns=typed.parquet_columns(path, data))
    if data.startswith(typed.WORKBOOK):
        sheets: list[Text] = []
        sheets += (Text(path, "", title, sheets, grid) for title, grid in typed.sheets(path, data).items())
        return sheets[0]
    content, encoding = _decoded(path, data.rstrip(b"\x1a"), encoding)  # DOS ends a file with that byte
    if not re.search(r"\S", content):
        raise InputError(f"{path}: the file is empty")
    own = data if content.isascii() and len(content) == len(data) and b"\r" not in data else b""
    return Text(path, unicodedata.normalize("NFC", content), encoding=encoding, encoded=own)


def _unzipped(path: Path) -> bytes:
    """Return a file's bytes, unzipped if they are compressed. Raise if they are beyond the size limits."""
    import xopen

    def check(size: int, zipped: int) -> None:
        if refusal := too_large(size, zipped):
            raise InputError(f"{path}: {refusal}")

    try:
        check(size := path.stat().st_size, size)
        with path.open("rb") as file:
            data = file.read(size + 1 if size else MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        causes = {FileNotFoundError: "no such file", IsADirectoryError: "this is a folder; name a file in it"}
        raise InputError(f"{path}: {causes.get(type(error), f'cannot be read ({error.strerror})')}") from None
    check(len(data), len(data))
    try:
        with xopen.xopen(zipped := io.BytesIO(data), "rb", threads=0) as unzipped:
            if unzipped is zipped:
                return data
            while unzipped.read(CHUNK_BYTES):  # measured before it is kept, so that a bomb takes no memory
                check(unzipped.tell(), zipped.tell())
        return xopen.xopen(io.BytesIO(data), "rb", threads=0).read()
    except InputError:
        raise
    except Exception:  # each codec has errors of its own
        raise InputError(f"{path}: the compressed data is cut short or damaged; get the file again") from None


def _decoded(path: Path, data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text and its encoding, which chardet chooses unless the user has."""
    import chardet

    guess = {"include_encodings": GUESSED, "no_match_encoding": "utf-8", "max_bytes": GUESSED_FROM_BYTES}
    encoding = encoding or chardet.detect(data, **guess)["encoding"] or "utf-8"  # type: ignore[arg-type]
    try:
        content = io.TextIOWrapper(io.BytesIO(data), "utf-8" if encoding == "ascii" else encoding).read()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: not text in {encoding}; give its --encoding") from None
    except LookupError:
        raise InputError(f"encoding is {encoding!r}; give one that Python knows, such as cp1250") from None
    if "\0" in content:
        raise InputError(f"{path}: not text, nor any other kind of file that jaxmcf reads")
    return content.removeprefix("\ufeff"), encoding
