"""Users' sequences made into checked, read-only arrays.

For error messages, `name` is the argument that is checked, and `table` is what its entries are, such as arcs.
"""

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmcf.model.errors import EntryError, InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Labels = NDArray[Any]  # int64 when every label fits, else Python ints and strings
Label = int | str

ARC, DEMAND, NODE, TURN = "arc", "demand entry", "node entry", "turn"
COMMODITY, BUNDLE, SIDE, PATH = "commodity", "bundle", "side constraint", "candidate path"
LARGEST = 1e100  # sums and products of such numbers stay finite
MAX_CELLS = 2**27  # in a dense table: commodities times arcs or nodes, or zones times zones

Data = TypeVar("Data", bound=NDArray[Any])


class Repeated:
    """The labels `few[position]`. `labels` takes them, and has only the few to check."""

    def __init__(self, few: Labels, position: Ints) -> None:
        self.few, self.position = few, position

    def __array__(self, dtype: None = None, copy: None = None) -> Labels:
        return self.few[self.position]

    def __iter__(self) -> Iterator[Label]:
        return iter(np.asarray(self).tolist())


def read_only(array: Data) -> Data:
    """Lock an array against writes, and return it."""
    array.flags.writeable = False
    return array


def unbroadcast(array: NDArray[Any]) -> NDArray[Any]:
    """A view with the length 1 on each axis along which `array` is only repeated by broadcasting."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def set_fields(frozen: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass, from within its own `__init__`."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def require(is_fine: Bools, table: str, values: NDArray[Any], complaint: str) -> None:
    """Raise for the first entry that is not valid. `{}` in the complaint stands for its value."""
    if np.all(is_fine):
        return
    if np.ndim(is_fine) == 0:
        raise InputError(complaint.format(repr(values.item())))
    entry = int(np.argmin(is_fine))
    raise EntryError(table, entry, complaint.format(repr(values.item(entry))))


def amounts(values: ArrayLike, name: str, table: str, *, inf_means: str = "") -> Floats:
    """A user's numbers >= 0: one, or one for each entry. inf is allowed if `inf_means` says what it means."""
    array = floats(values, name, table)
    rule = "a number >= 0" + (f", or inf for {inf_means}" if inf_means else "")
    is_inf = (array == np.inf) & bool(inf_means)
    require(is_inf | ((array >= 0) & (array < np.inf)), table, array, f"{name} is {{}}; it must be {rule}")
    require(is_inf | (array <= LARGEST), table, array, f"{name} is {{}}, above the limit of {LARGEST:g}")
    return read_only(array)


def one_each(array: NDArray[Any], count: int, name: str, table: str) -> NDArray[Any]:
    """`array`, with a single number standing for all `count` entries."""
    if array.ndim == 0:
        return read_only(np.full(count, array))
    if len(array) != count:
        raise InputError(f"{name} has {len(array)} values, not {count}; give one for each {table}")
    return array


def setting(
    value: Any, name: str, *, least: float = 0.0, most: float = math.inf, whole: bool = False
) -> None:
    """Check a single number given as an option."""
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not isinstance(value, kind) or not least <= float(value) <= most:
        limits = f">= {least:g}" if most >= LARGEST else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {value!r}; it must be a {'whole ' * whole}number {limits}")


def switches(settings: object, *names: str) -> None:
    """Check that these attributes of a settings object are each True or False."""
    for name in names:
        if not isinstance(getattr(settings, name), bool):
            raise InputError(f"{name} is {getattr(settings, name)!r}; it must be True or False")


def labels(values: Any, name: str, table: str) -> Labels:
    """A user's labels as an array: integers or strings, in any mix. A whole float counts as the integer."""
    if isinstance(values, Repeated):
        return read_only(labels(values.few, name, table).take(values.position))
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise InputError(f"{name} must be a sequence of labels, not {values!r}")
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim != 1:
            raise InputError(f"{name} has shape {array.shape}; it must be one-dimensional")
        if array.dtype.kind == "i":
            return read_only(array.astype(np.int64))
        values = array.tolist()
    plain = values if type(values) is list else list(values)
    if not (types := set(map(type, plain))) <= {int, str}:
        plain = [_label(label, name, table, entry) for entry, label in enumerate(plain)]
        types = set(map(type, plain))
    fits = str not in types and max(map(abs, plain), default=0) < 2**63
    return read_only(np.fromiter(plain, np.int64 if fits else object, len(plain)))


def distinct(*groups: Labels) -> Labels:
    """Each label once: sorted if all are integers, else in order of first appearance."""
    joined = np.concatenate(groups)
    if joined.dtype != object:
        is_dense = (
            len(joined) and joined.min() >= 0 and joined.max() < len(joined)
        )  # then counting is quicker
        return read_only(np.flatnonzero(np.bincount(joined)) if is_dense else np.unique(joined))
    return read_only(np.array(list(dict.fromkeys(joined.tolist())), object))


def positions(wanted: Labels, known: Labels) -> Ints:
    """Where each wanted label stands in `known`, which came from `distinct`; -1 if nowhere."""
    if object in (wanted.dtype, known.dtype):
        position = {label: index for index, label in enumerate(known.tolist())}
        return np.fromiter(map(position.get, wanted.tolist(), itertools.repeat(-1)), np.int32, len(wanted))
    if len(known) and known[0] >= 0 and known[-1] < len(wanted):  # a table is quicker than a search
        table = np.full(known[-1] + 2, -1, np.int32)
        table[known] = np.arange(len(known))
        return table[wanted.clip(-1, known[-1] + 1)]
    nearest = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    return np.where(known[nearest] == wanted, nearest, -1).astype(np.int32)


def is_first(values: Labels) -> Bools:
    """For each label, whether this is its first appearance."""
    result = np.zeros(len(values), np.bool_)
    result[np.unique(positions(values, distinct(values)), return_index=True)[1]] = True
    return result


def _label(value: Any, name: str, table: str, entry: int) -> Label:
    if type(value) is int:
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(value)  # type: ignore[call-overload]
    raise EntryError(table, entry, f"{name} is {value!r}; a label must be an integer or a string")


def floats(values: Any, name: str, table: str, *, dimensions: int = 1) -> Floats:
    """A float64 copy of a user's numbers, with at most this many dimensions."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        for entry, value in enumerate(values if np.iterable(values) and dimensions == 1 else ()):
            if not isinstance(value, numbers.Real):
                raise EntryError(table, entry, f"{name} is {value!r}; it must be a number") from None
        raise InputError(f"{name} must be a number, or an array of numbers") from None
    if array.ndim > dimensions:
        most = "be one-dimensional" if dimensions == 1 else f"have at most {dimensions} dimensions"
        raise InputError(f"{name} has shape {array.shape}; it must {most}")
    return array
