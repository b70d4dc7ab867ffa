"""The one place where bytes become lines: gzip, encodings and line ends."""

import codecs
import gzip
import io
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jaxmcf.formats import workbook
from jaxmcf.formats.limits import MAX_BYTES, too_large
from jaxmcf.model.errors import InputError

CHUNK = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True, eq=False)
class Text:
    path: Path
    lines: list[str]  # the last is empty if the file ends with a line end
    title: str = ""  # of a workbook's sheet
    sheets: list["Text"] = field(default_factory=list)  # all of that workbook's

    def error(self, line: int | None, complaint: str) -> InputError:
        sheet, unit = (f", sheet {self.title!r}", "row") if self.title else ("", "line")
        return InputError(f"{self.path}{sheet}{'' if line is None else f', {unit} {line}'}: {complaint}")

    def sheet(self, *titles: str) -> "Text | None":
        return next((sheet for sheet in self.sheets if sheet.title.strip().lower() in titles), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the words of each line that has any, but for `#` comments."""
        for number, line in enumerate(self.lines, 1):
            if (words := line.split()) and not words[0].startswith("#"):
                yield number, words


def load(path: Path) -> Text:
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
    if data.startswith(workbook.MARK):
        return _first_sheet(path, data)
    text = _decoded(path, data)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return Text(path, text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n"))


def beside(path: Path, *names: str) -> Path | None:
    """The first of `names` in the folder of `path`, gzipped or not."""
    stems = [name.removesuffix(".gz") for name in names]
    endings = (".gz", "") if path.suffix == ".gz" else ("", ".gz")
    found = (path.with_name(stem + ending) for stem in stems for ending in endings)
    return next((other for other in found if other != path and other.is_file()), None)


def demand_beside(path: Path, *names: str) -> Path:
    found = beside(path, *names)
    if found is None:
        tried = f" (looked for {' and '.join(dict.fromkeys(names))})" if names else ""
        raise InputError(f"{path}: no demand file found beside it{tried}; name one after the network")
    return found


def _unzipped(path: Path) -> bytes:
    def check(size: int, zipped: int) -> None:
        if refusal := too_large(size, zipped):
            raise InputError(f"{path}: {refusal}")

    with path.open("rb") as file:
        check(size := path.stat().st_size, size)
        data = file.read(size + 1 if size else MAX_BYTES + 1)  # a pipe has no size
    check(len(data), len(data))
    if not data.startswith(b"\x1f\x8b"):
        return data
    with io.BytesIO(data) as zipped, gzip.open(zipped) as unzipped:
        while unzipped.read(CHUNK):  # measured before it is kept, so that a gzip bomb takes no memory
            check(unzipped.tell(), zipped.tell())
    return gzip.decompress(data)


def _first_sheet(path: Path, data: bytes) -> Text:
    sheets: list[Text] = []
    for title, lines in workbook.sheets(path, data).items():
        if any(line.strip() for line in lines):
            sheets.append(Text(path, [unicodedata.normalize("NFC", line) for line in lines], title, sheets))
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    return sheets[0]


def _decoded(path: Path, data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:  # UTF-16 with no mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return unicodedata.normalize("NFC", text)  # an accent is one label however it was typed
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path}: an OMX file holds matrices and no network; name it after the network")
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252; save it as one of these")
