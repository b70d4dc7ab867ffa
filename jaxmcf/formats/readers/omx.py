"""Open Matrix (OMX) files: HDF5, with square matrices under /data and their zones' labels under /lookup."""

import contextlib
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import MAX_CELLS, Floats, Label, Labels
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra

SIGNATURE = b"\x89HDF\r\n\x1a\n"  # how an HDF5 file begins
FILTERS = {305: "LZO", 307: "bzip2", 32001: "blosc", 32026: "blosc2"}  # those that PyTables may use
MAX_LABEL_BYTES = 1024  # a lookup with wider entries holds no labels, and could exhaust memory


def read(path: Path, matrix: str | None, zones: Sequence[Label]) -> Trips:
    """Return the non-zero cells of one matrix as trips. Needs h5py.

    Args:
        path: the OMX file.
        matrix: the matrix's name. It may be None if there is only one.
        zones: the network's zones, to choose among several lookups.

    Raises:
        InputError: if the file is damaged, or the matrix is missing, ambiguous, not square or too large.
    """
    h5py = extra("h5py", f"{path}: reading OMX")
    text = Text(path)  # only to name the file in errors
    try:
        with h5py.File(path, "r") as file:
            data, lookups = (_datasets(h5py, file, group) for group in ("data", "lookup"))
            notes.was_read(path)
            table = _matrix(text, data, matrix)
            candidates = [lookup for lookup in lookups.values() if lookup.shape == table.shape[:1]]
            names = _zone_labels(text, candidates, len(table), zones)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise text.error(
            None, f"the HDF5 data is cut short or damaged ({error}); get the file again"
        ) from None
    return Trips.of_matrix(text, names, table)


def matrix_names(path: Path) -> list[str]:
    """Return those of the file's matrices; none if it is damaged, which `read` reports."""
    h5py = extra("h5py", f"{path}: reading OMX")
    try:
        with h5py.File(path, "r") as file:
            return list(_datasets(h5py, file, "data"))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return []


def _datasets(h5py: Any, file: Any, group: str) -> dict[str, Any]:
    """Return a group's datasets by name, but only those stored in this file: HDF5 can point to others."""

    def is_stored_here(parent: Any, name: str, kind: type) -> bool:
        return isinstance(parent.get(name, getlink=True), h5py.HardLink) and isinstance(parent[name], kind)

    if not is_stored_here(file, group, h5py.Group):
        return {}
    found = {
        name: file[group][name] for name in file[group] if is_stored_here(file[group], name, h5py.Dataset)
    }
    return {name: dataset for name, dataset in found.items() if not (dataset.external or dataset.is_virtual)}


def _matrix(text: Text, data: dict[str, Any], name: str | None) -> Floats:
    """Return the named matrix, or the only one, as floats. Cells with its `NA` value become 0."""
    if not data:
        raise text.error(None, "an HDF5 file with no matrix under /data, and so not OMX")
    if name not in data and (name is not None or len(data) > 1):
        raise text.error(None, f"say which matrix is the demand, with --matrix: {', '.join(data)}")
    dataset = data[name or next(iter(data))]
    if len(dataset.shape) != 2 or dataset.shape[0] != dataset.shape[1] or dataset.dtype.kind not in "iuf":
        raise text.error(
            None, f"{dataset.name} has shape {dataset.shape}; demand must be a square matrix of numbers"
        )
    if dataset.size > MAX_CELLS:
        raise text.error(
            None, f"{dataset.name} has {dataset.size:,} cells, beyond the limit of {MAX_CELLS:,}"
        )
    table = _values(text, dataset)
    if "NA" in dataset.attrs:
        missing = dataset.attrs["NA"]
        table[(table == missing) | (np.isnan(table) & np.isnan(missing))] = 0
    return table.astype(np.float64)


def _values(text: Text, dataset: Any) -> Any:
    """Return a dataset's array. HDF5 itself lacks some compressions, such as blosc, which hdf5plugin adds."""
    h5z, settings = importlib.import_module("h5py.h5z"), dataset.id.get_create_plist()
    for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5z.filter_avail(number):
            called = FILTERS.get(number) or name.decode(errors="replace") or number
            remedy = "get it with pip install hdf5plugin, or save the file with zlib"
            raise text.error(None, f"{dataset.name} is compressed with the HDF5 filter {called}; {remedy}")
    return dataset[()]


def _zone_labels(text: Text, lookups: list[Any], count: int, known: Sequence[Label]) -> Labels:
    """Return the labels of a matrix's `count` rows.

    Of the lookups with no repeated label, it takes the one whose labels are all `known` zones, or else the
    first. With none, zones count from 1. Raises `InputError` if several fit and differ.
    """
    lists = (_values(text, own).tolist() for own in lookups if own.dtype.itemsize <= MAX_LABEL_BYTES)
    found = [checks.labels(map(_label, own), "zone", f"{text.path}: a lookup's entry") for own in lists]
    found = [names for names in found if checks.is_first(names).all()] or [np.arange(1, count + 1)]
    fitting = [names for names in found if set(names.tolist()) <= set(known)] or found[:1]
    if any(not np.array_equal(names, fitting[0]) for names in fitting):
        raise text.error(None, "several of its lookups could be the zones; keep one")
    return fitting[0]


def _label(value: Any) -> Any:
    """Decode a lookup's entry. Text that is a plain integer (`7`, but not `007`) becomes one."""
    if not isinstance(value, bytes):
        return value
    word = value.decode("utf-8", "replace").strip()
    return int(word) if word.isascii() and word.isdigit() and str(int(word)) == word else word
