"""The one place where bytes become lines: gzip, encodings and line ends."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxmcf.model.errors import InputError

MAX_BYTES = 2**30  # of text in one file, after unzipping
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

    def error(self, line: int | None, complaint: str) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {complaint}")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the words of each line that has any, but for `#` comments."""
        for number, line in enumerate(self.lines, 1):
            if (words := line.split()) and not words[0].startswith("#"):
                yield number, words


def load(path: Path) -> Text:
    try:
        text = _decoded(path, _unzipped(path))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is cut short or damaged; get the file again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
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
    too_large = InputError(
        f"{path}: more than {MAX_BYTES >> 20} MiB of text, which is the limit for one file"
    )
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            if path.stat().st_size > MAX_BYTES or len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise too_large
            return data
        with gzip.open(file) as unzipped:
            # Measured before it is kept, so that a gzip bomb takes no memory.
            while file.seekable() and unzipped.read(CHUNK):
                if unzipped.tell() > MAX_BYTES:
                    raise too_large
            if file.seekable():
                unzipped.seek(0)
            if len(data := unzipped.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise too_large
            return data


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
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252; save it as one of these")
