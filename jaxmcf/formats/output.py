"""Writing output: CSV text, and files that appear whole or not at all."""

import csv
import io
import os
import secrets
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats.labels import guarded
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, provenance_of
from jaxmcf_kernels.runtime import processes


def as_csv(columns: Mapping[Any, Iterable[Any]], delimiter: str = ",") -> str:
    """Return a table, given as columns by heading, as CSV text.

    Numbers keep every digit. None, NaN and an inf in the column `capacity` are left empty. Text that a
    spreadsheet would run as a formula gets a leading `'`.
    """
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(guarded, columns))
    cells = []
    for name, column in columns.items():
        values = column.tolist() if isinstance(column, np.ndarray) else column
        cells.append(
            [
                None if value != value or (name == "capacity" and value == np.inf) else guarded(value)
                for value in values
            ]
        )
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def is_written_elsewhere(backend: str) -> bool:
    """Whether another process writes a solution on this backend.

    Of those that solve together, the first does.
    """
    return backend == "jax" and processes.own() > 0


def check_writable(folder: Path) -> None:
    """Raise `InputError` if `folder` could not be made or written to. Nothing is left behind.

    Call it before a long solve, so that the result is not lost to a bad path.
    """
    existing = next(
        place for place in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(place)
    )
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def check_replaceable(file: Path, network: Network | None) -> None:
    """Raise `InputError` if `file` is no regular file, or is one that this network was read with."""
    if os.path.isdir(file):
        raise InputError(f"{file}: a folder is in the way; move it, or write somewhere else")
    if (os.path.exists(file) and not os.path.isfile(file)) or os.path.islink(os.path.realpath(file)):
        raise InputError(f"{file}: that is a pipe, a device or another special file; name a regular file")
    if network is not None and was_read(file, network):
        raise InputError(f"that would overwrite the input {file}; write somewhere else")


def was_read(file: Path, network: Network) -> bool:
    """Whether `file` is, under any name, one of those that this network was read with."""
    inputs = provenance_of(network).files
    return os.path.exists(file) and any(os.path.exists(other) and file.samefile(other) for other in inputs)


def write_files(folder: Path, files: Mapping[str, str | bytes], network: Network | None = None) -> None:
    """Write `files`, given as contents by name, into `folder`, which is made if need be.

    All are written under temporary names and then renamed, so a full disk leaves earlier results whole.
    A symbolic link stays, and the file that it leads to is written.

    Raises:
        InputError: if the folder cannot be written to, or `check_replaceable` refuses one of the files.
    """
    places = {name: Path(os.path.realpath(folder / name)) for name in files}
    drafts = {name: place.parent / f".{name}.{secrets.token_hex(4)}" for name, place in places.items()}
    for name in files:
        check_replaceable(folder / name, network)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                drafts[name].write_bytes(content.encode() if isinstance(content, str) else content)
            for name, draft in drafts.items():
                draft.replace(places[name])
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot write there ({error.strerror}); name another folder")
