"""Splitting and parsing a large delimited table, as bytes.

These loops take only what is plain. They flag all else, which the caller hands to `csv` or `float`.
"""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.arrays import NONE, Bools, Floats, Ints
from jaxmcf_kernels.host import fixed_runs, in_parallel, runs_for
from jaxmcf_kernels.jit import always_compiled, loop

Bytes = NDArray[np.uint8]

TAB, NEWLINE, SPACE, QUOTE, PLUS, MINUS, POINT, ZERO, NINE, SMALL_E, CAPITAL_E = b'\t\n "+-.09eE'
LONGEST_FIELD = 100_000  # bytes; `csv` has a limit a little above
STEPS_PER_FIELD = 10  # of a loop over its bytes, for choosing the number of threads
MOST_DIGITS = 18  # significant ones, which fit in an int64
MOST_EXPONENT = 200  # of ten; within it, no part of a product overflows or loses digits
SPLITTER = 2.0**27 + 1  # Dekker's: it cuts a float into halves whose products are exact
ROUNDING_MARGIN = 2.0**-90  # relative; far above the error of a product of two pairs of floats
FIRST_TABLE_SIZE = 2**16  # of the hash table of distinct fields,
TABLE_GROWTH = 16  # which grows by this factor when it is half full
HASH_FACTOR = 0x100000001B3  # that of FNV


class Fields(NamedTuple):
    """A column: its field i is `data[start[i] : stop[i]]`."""

    data: Bytes
    start: Ints
    stop: Ints

    def rows(self, chosen: Ints | slice) -> "Fields":
        """Return the column of these rows alone."""
        return Fields(self.data, self.start[chosen], self.stop[chosen])


def split(data: bytes, begin: int, delimiter: int, width: int) -> tuple[list[Fields], Ints, int]:
    """Split the lines from byte `begin` on into `width` trimmed fields each. `data` ends with a newline.

    A plain line has no control characters, and quotation marks only round whole fields. Further fields are
    empty. A line whose fields are all empty is left out.

    Returns:
        The columns; each row's line, counted from 0; and NONE, or the first line that is not plain.
    """
    shares = fixed_runs(len(data) - begin, len(data) - begin)
    cuts = [begin, *(data.index(b"\n", begin + stop - 1) + 1 for _, stop in shares)]
    array, parts = np.frombuffer(data, np.uint8), range(len(shares))
    counts = in_parallel(lambda part: np.count_nonzero(array[cuts[part] : cuts[part + 1]] == NEWLINE), parts)
    first_line = np.cumsum([0, *counts])
    bounds, is_row = np.empty((width, 2, first_line[-1]), np.int32), np.empty(first_line[-1], np.bool_)

    def split_part(part: int) -> int:
        return _split(array, cuts[part], first_line[part], first_line[part + 1], delimiter, bounds, is_row)

    if odd := [line for line in in_parallel(split_part, parts) if line != NONE]:
        return [], np.zeros(0, np.int64), odd[0]
    lines = np.flatnonzero(is_row)
    bounds = bounds if len(lines) == len(is_row) else bounds.take(lines, axis=2)
    return [Fields(array, *column) for column in bounds], lines, NONE


@always_compiled
@loop
def _split(data: Bytes, at: int, first: int, stop: int, delimiter: int, bounds: Ints, is_row: Bools) -> int:
    for line in range(first, stop):
        column, has_text, byte = 0, False, delimiter
        while byte != NEWLINE:
            while data[at] == SPACE:
                at += 1
            is_quoted = data[at] == QUOTE
            start = at = at + is_quoted
            closing = QUOTE if is_quoted else delimiter
            while data[np.uint64(at)] != closing and _is_text(data[np.uint64(at)]):
                at += 1
            byte = data[at]
            end = at
            if is_quoted and byte == QUOTE:
                at += 1
                byte, is_quoted = data[at], False
            if is_quoted or (byte != delimiter and byte != NEWLINE) or end - start > LONGEST_FIELD:
                return line
            while start < end and data[start] <= SPACE:
                start += 1
            while start < end and data[end - 1] <= SPACE:
                end -= 1
            if column < len(bounds):
                bounds[column, 0, line], bounds[column, 1, line] = start, end
            elif start < end:
                return line
            at, column, has_text = at + 1, column + 1, has_text or start < end
        if has_text and column < len(bounds):
            return line
        is_row[line] = has_text
    return NONE


@loop
def _is_text(byte: int) -> bool:
    return byte != QUOTE and (byte >= SPACE or byte == TAB)


def as_floats(fields: Fields) -> Floats:
    """Return the nearest float to each plain decimal number, as `float` would; NaN for any other field."""
    values, powers = np.empty(len(fields.start)), _powers_of_ten()
    runs = fixed_runs(len(values), STEPS_PER_FIELD * len(values))
    in_parallel(lambda run: _parse(fields, powers, values, *run), runs)
    return values


@functools.cache
def _powers_of_ten() -> Floats:
    """[2 * MOST_EXPONENT + 1, 2]: the nearest float to each, and the nearest to what that leaves."""
    powers = (Fraction(10) ** exponent for exponent in range(-MOST_EXPONENT, MOST_EXPONENT + 1))
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in powers])


@always_compiled
@loop
def _parse(fields: Fields, powers: Floats, values: Floats, first: int, stop: int) -> None:
    data = fields.data
    for row in range(first, stop):
        at, end, values[row] = np.int64(fields.start[row]), fields.stop[row], np.nan
        sign = -1.0 if data[at] == MINUS else 1.0
        at += data[at] == MINUS or data[at] == PLUS
        mantissa = digits = significant = 0
        point = NONE  # the number of digits before it
        while at < end and (ZERO <= data[np.uint64(at)] <= NINE or (data[at] == POINT and point == NONE)):
            if data[np.uint64(at)] == POINT:
                point = digits
            elif significant > MOST_DIGITS:
                break
            else:
                mantissa = 10 * mantissa + (data[np.uint64(at)] - ZERO)
                digits, significant = digits + 1, significant + (mantissa != 0)
            at += 1
        exponent = 0
        if at + 1 < end and (data[at] == SMALL_E or data[at] == CAPITAL_E) and ZERO <= data[end - 1] <= NINE:
            is_negative = data[at + 1] == MINUS
            at += 1 + (is_negative or data[at + 1] == PLUS)
            while at < end and ZERO <= data[at] <= NINE and exponent <= MOST_EXPONENT:
                exponent, at = 10 * exponent + (data[at] - ZERO), at + 1
            exponent *= 1 - 2 * is_negative
        exponent -= 0 if point == NONE else digits - point
        if at == end and digits > 0 and significant <= MOST_DIGITS and abs(exponent) <= MOST_EXPONENT:
            place = exponent + MOST_EXPONENT
            values[row] = sign * _rounded_product(mantissa, powers[place, 0], powers[place, 1])


@loop
def _rounded_product(whole: int, factor: float, factor_rest: float) -> float:
    """The nearest float to `whole * (factor + factor_rest)`; NaN if that lies too near a tie to be sure."""
    number = float(whole)
    number_high, factor_high = SPLITTER * number, SPLITTER * factor
    number_high, factor_high = number_high - (number_high - number), factor_high - (factor_high - factor)
    number_low, factor_low, product = number - number_high, factor - factor_high, number * factor
    rest = number_high * factor_high - product + number_high * factor_low + number_low * factor_high
    rest = rest + number_low * factor_low + (number * factor_rest + (whole - np.int64(number)) * factor)
    below, above = product + (rest - ROUNDING_MARGIN * product), product + (rest + ROUNDING_MARGIN * product)
    return below if below == above else np.nan


def distinct(fields: Fields) -> tuple[Ints, Ints]:
    """Return a few rows, ascending, among which is the first of each field; and each row's equal among those.

    A field may be there more than once, since each thread lists its own.
    """
    code = np.empty(len(fields.start), np.int32)

    def first_rows(run: tuple[int, int]) -> Ints:
        own, size = fields.rows(slice(*run)), FIRST_TABLE_SIZE
        while True:
            first_row, table = np.empty(size // 2, np.int64), np.full(size, NONE, np.int32)
            if (count := _number(own, table, first_row, code[slice(*run)])) != NONE:
                return first_row[:count] + run[0]
            size *= TABLE_GROWTH

    runs = runs_for(len(code), STEPS_PER_FIELD * len(code))
    found = in_parallel(first_rows, runs)
    for run, before in zip(runs[1:], np.cumsum([len(rows) for rows in found]), strict=False):
        code[slice(*run)] += before
    return np.concatenate([np.zeros(0, np.int64), *found]), code


@always_compiled
@loop
def _number(fields: Fields, code_of_hash: Ints, first_row: Ints, code: Ints) -> int:
    """Number the distinct fields, and list each one's `first_row`. Returns how many; NONE if too many."""
    (data, start, stop), count = fields, 0
    for row in range(len(code)):
        key, length = 0, stop[row] - start[row]
        for at in range(start[row], stop[row]):
            key = (key ^ data[np.uint64(at)]) * HASH_FACTOR
        place = (key ^ (key >> 32)) & (len(code_of_hash) - 1)
        while code_of_hash[place] != NONE:
            other, same = first_row[code_of_hash[place]], 0
            if stop[other] - start[other] == length:
                while same < length and data[start[other] + same] == data[start[row] + same]:
                    same += 1
                if same == length:
                    break
            place = (place + 1) & (len(code_of_hash) - 1)
        if code_of_hash[place] == NONE:
            if count == len(first_row):
                return NONE
            code_of_hash[place], first_row[count], count = count, row, count + 1
        code[row] = code_of_hash[place]
    return count


def containing(fields: Fields, byte: int) -> Ints:
    """Return the rows whose fields have this byte."""
    has_it = np.zeros(len(fields.start), np.bool_)
    runs = fixed_runs(len(has_it), STEPS_PER_FIELD * len(has_it))
    in_parallel(lambda run: _find(fields, byte, has_it, *run), runs)
    return np.flatnonzero(has_it)


@always_compiled
@loop
def _find(fields: Fields, byte: int, has_it: Bools, first: int, stop: int) -> None:
    for row in range(first, stop):
        for at in range(fields.start[row], fields.stop[row]):
            if fields.data[np.uint64(at)] == byte:
                has_it[row] = True
                break
