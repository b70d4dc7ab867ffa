"""Loading a file as lines of text. Gzip, encodings, line ends and workbooks are handled here alone."""

import codecs
import contextlib
import functools
import gzip
import io
import itertools
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes, workbook
from jaxmcf.formats.limits import MAX_BYTES, too_large
from jaxmcf.model.errors import InputError

CHUNK_BYTES = 2**20  # unzipped between one check of the size and the next

FIRST_BYTES = 2**16  # of a text; enough to tell its format by
REMEMBERED = 8  # files, while a series is read

_loader: ContextVar[Callable[[Path], "Text"]] = ContextVar("loader")
_GZIP_SIGNATURE = b"\x1f\x8b"
_AS_TABLES = "export its links, nodes and demand as CSV tables or as GMNS"
_OTHER_FILES = {  # how each begins, and what to say of it
    b"\x89HDF": "an OMX file holds matrices and no network; name it after the network",
    b"SQLite format 3\0": f"an SQLite database, such as an AequilibraE project; {_AS_TABLES}, or as a .gpkg",
    b"\0\0\x27\x0a": "a part of a shapefile; only a network can be one, and it is named by its unzipped .shp",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"DTAB\x01\0": "TAPLite's binary demand; name the CSV file that it was made from",
    b"\xd0\xcf\x11\xe0": "an old Office file, such as an .xls workbook; save it as .xlsx",
    b"BZh91AY&SY": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ\0": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip",
}
_DOS_END_OF_FILE = b"\x1a"
_BYTE_ORDER_MARKS = (  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Lines(Sequence[str]):
    """The lines of UTF-8 bytes. Only the first are decoded at once, since a large table needs no others."""

    def __init__(self, encoded: bytes) -> None:
        self.encoded = encoded
        self._first = encoded[: encoded.rfind(b"\n", 0, FIRST_BYTES) + 1].decode().split("\n")[:-1]

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, index: Any) -> Any:
        span = (index.start or 0, index.stop) if isinstance(index, slice) else (index, index + 1)
        is_early = span[1] is not None and 0 <= span[0] <= span[1] <= len(self._first)
        return (self._first if is_early else self._all)[index]

    def __iter__(self) -> Iterator[str]:
        yield from self._first
        yield from itertools.islice(self._all, len(self._first), None)

    @functools.cached_property
    def _all(self) -> list[str]:
        return self.encoded.decode().split("\n")


@dataclass(frozen=True, eq=False)
class Text:
    """The lines of a file, or of one sheet of a workbook.

    Attributes:
        path: the file, for messages and for finding the files that go with it.
        lines: without their line ends. The last is empty if the file ends with a line end.
        title: the sheet's title; empty for a text file.
        sheets: all of the workbook's non-empty sheets, this one included; empty for a text file.
    """

    path: Path
    lines: Sequence[str]
    title: str = ""
    sheets: list["Text"] = field(default_factory=list)

    @property
    def content(self) -> str:
        """The lines, joined by newlines."""
        return self.lines.encoded.decode() if isinstance(self.lines, Lines) else "\n".join(self.lines)

    def error(self, line: int | None, complaint: str) -> InputError:
        """Return, for the caller to raise, an error at `self.place(line)`."""
        return InputError(f"{self.place(line)}: {complaint}")

    def place(self, line: int | None = None) -> str:
        """Return the file's name and, unless it is None, the line, for a message."""
        where = f"{self.path}, sheet {self.title!r}" if self.title else str(self.path)
        if line is not None:
            where += f", row {line}" if self.title else f", line {line}"
        return where

    def sheet(self, *titles: str) -> "Text | None":
        """Return the workbook's first sheet with one of these lower-case titles, or None."""
        return next((sheet for sheet in self.sheets if sheet.title.strip().lower() in titles), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each line's number, from 1, and its words. Empty lines and `#` comments are skipped."""
        for number, line in enumerate(self.lines, 1):
            if (words := line.split()) and not words[0].startswith("#"):
                yield number, words


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    """Within this context, `load` keeps the last few files, and does not read those again."""
    token = _loader.set(functools.lru_cache(REMEMBERED)(_loaded))
    try:
        yield
    finally:
        _loader.reset(token)


def load(path: Path) -> Text:
    """Read a text file, or a workbook's first non-empty sheet. Either may be gzipped.

    Raises:
        InputError: if the file is missing, unreadable, empty, too large, or in an unknown encoding.
    """
    text = _loader.get(_loaded)(path)
    notes.was_read(path)
    return text


def _loaded(path: Path) -> Text:
    try:
        data = _unzipped(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is cut short or damaged; get the file again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    for signature, complaint in _OTHER_FILES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: {complaint}")
    if data.startswith(workbook.SIGNATURE):
        return _first_sheet(path, data)
    data = _as_utf8(path, data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = Lines(data.rstrip(_DOS_END_OF_FILE))
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    return Text(path, lines)


def beside(path: Path, *names: str) -> Path | None:
    """Return the first of `names` that is another file in the folder of `path`, gzipped or not; or None."""
    stems = [name.removesuffix(".gz") for name in names]
    endings = (".gz", "") if path.suffix == ".gz" else ("", ".gz")
    found = (path.with_name(stem + ending) for stem in stems for ending in endings)
    return next((other for other in found if other != path and other.is_file()), None)


def demand_beside(path: Path, *names: str) -> Path:
    """Like `beside`, for a network's demand file: raise `InputError` if there is none."""
    found = beside(path, *names)
    if found is None:
        tried = f" (looked for {' and '.join(dict.fromkeys(names))})" if names else ""
        raise InputError(f"{path}: no demand file found beside it{tried}; name one after the network")
    return found


def _unzipped(path: Path) -> bytes:
    """Return a file's bytes, unzipped if they are gzip. Raise if they are beyond the size limits."""

    def check(size: int, zipped: int) -> None:
        if refusal := too_large(size, zipped):
            raise InputError(f"{path}: {refusal}")

    with path.open("rb") as file:
        size = path.stat().st_size
        check(size, size)
        data = file.read(size + 1 if size else MAX_BYTES + 1)  # a pipe has no size
    check(len(data), len(data))
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    with io.BytesIO(data) as zipped, gzip.open(zipped) as unzipped:
        while unzipped.read(CHUNK_BYTES):  # measured before it is kept, so that a gzip bomb takes no memory
            check(unzipped.tell(), zipped.tell())
    return gzip.decompress(data)


def _first_sheet(path: Path, data: bytes) -> Text:
    """Return a workbook's first non-empty sheet, whose `sheets` lead to the others."""
    sheets: list[Text] = []
    for title, lines in workbook.sheets(path, data).items():
        if any(line.strip() for line in lines):
            sheets.append(Text(path, [unicodedata.normalize("NFC", line) for line in lines], title, sheets))
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    return sheets[0]


def _as_utf8(path: Path, data: bytes) -> bytes:
    """Decode by the byte order mark; with none, as UTF-16 if it looks so, else UTF-8 or Windows-1252."""
    if data.isascii() and b"\0" not in data:
        return data
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:  # UTF-16 with no byte order mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return unicodedata.normalize("NFC", text).encode()  # an accent is one label however it was typed
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252; save it as one of these")
