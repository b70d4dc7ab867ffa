"""The normal matrix of an interior point method whose variables form blocks that each sum to 1.

Eliminating those convexity constraints leaves a Schur complement with one term for each block.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Floats, Ints, Unsigned
from jaxmcf_kernels.runtime.jit import kernel, loop


class SchurTerms(NamedTuple):
    """The lower triangle of the Schur complement as a sum whose pattern does not depend on the weights.

    A block's term is also the sum of `w_i * w_j / W * outer(a_i - a_j, a_i - a_j)` over its pairs of columns,
    where W is its total weight. No huge terms cancel in that, whichever column is heaviest, so a device needs
    only to gather and add. Each field has an entry for each product of two entries of such a difference.
    """

    one: Ints  # column i
    other: Ints  # column j
    cell: Ints  # ascending; the position in the flattened result
    value: Floats  # the product


@kernel
def count_schur_terms(
    first: Ints, row: Ints, value: Floats, first_of_block: Ints, size: int, most: int
) -> Ints:
    """Return the number of `SchurTerms` in each cell of a [size, size] result; or nothing, if above `most`.

    The other arguments are as in `add_schur_complement`.
    """
    difference, rows = np.empty(size), np.empty(size, np.uint32)
    counts, total = np.zeros(size * size, np.int32), 0
    for block in range(len(first_of_block) - 1):
        for one in range(first_of_block[block], first_of_block[block + 1]):
            for other in range(first_of_block[block], one):
                count = _subtract(first, row, value, one, other, rows, difference)
                total += count * (count + 1) // 2
                if total > most:
                    return counts[:0]
                for i in range(count):
                    for j in range(i + 1):
                        counts[rows[i] * size + rows[j]] += 1
    return counts


@kernel
def list_schur_terms(
    first: Ints, row: Ints, value: Floats, first_of_block: Ints, size: int, counts: Ints, length: int
) -> SchurTerms:
    """Return the terms that `count_schur_terms` counted, padded to `length` with zeros in the last cell."""
    difference, rows = np.empty(size), np.empty(size, np.uint32)
    columns = np.zeros((2, length), np.int32)
    terms = SchurTerms(columns[0], columns[1], np.full(length, size * size - 1, np.int32), np.zeros(length))
    place = np.cumsum(counts) - counts
    for block in range(len(first_of_block) - 1):
        for one in range(first_of_block[block], first_of_block[block + 1]):
            for other in range(first_of_block[block], one):
                for i in range(_subtract(first, row, value, one, other, rows, difference)):
                    for j in range(i + 1):
                        cell = rows[i] * size + rows[j]
                        term, place[cell] = place[cell], place[cell] + 1
                        terms.one[term], terms.other[term], terms.cell[term] = one, other, cell
                        terms.value[term] = difference[i] * difference[j]
    return terms


@kernel
def add_schur_complement(
    first: Ints, row: Ints, value: Floats, first_of_block: Ints, weight: Floats, total: Floats
) -> None:
    """Add `sum_j weight[j] * outer(a_j - m, a_j - m)` to the lower triangle of `total`, in place.

    Here a_j is column j, and m is the weighted mean of the columns in j's block. Each column is first
    replaced by its difference from the block's key column, the one of largest weight. That difference is
    sparse, and avoids cancellation between huge terms.

    Args:
        first, row, value: The columns in CSC form, with rows ascending in each.
        first_of_block: [blocks + 1]; block b owns the columns `first_of_block[b] : first_of_block[b + 1]`.
        weight: [columns].
        total: [rows, rows].
    """
    weighted_sum = np.zeros(len(total))
    difference = np.empty(len(total))
    rows = np.empty(len(total), np.uint32)
    for block in range(len(first_of_block) - 1):
        start, stop = first_of_block[block], first_of_block[block + 1]
        key, block_weight = start, 0.0
        for column in range(start, stop):
            key, block_weight = column if weight[column] > weight[key] else key, block_weight + weight[column]
        for column in range(start, stop):
            if column == key:
                continue
            count = _subtract(first, row, value, column, key, rows, difference)
            if stop - start == 2:  # the column's term and the mean's merge into one
                _add_outer(rows[:count], difference, weight[column] * (weight[key] / block_weight), total)
                continue
            _add_outer(rows[:count], difference, weight[column], total)
            for place in range(count):
                weighted_sum[rows[place]] += weight[column] * difference[place]
        if stop - start > 2:
            count = 0
            for place in range(len(weighted_sum)):
                if weighted_sum[place] != 0.0:
                    rows[count], difference[count], weighted_sum[place] = place, weighted_sum[place], 0.0
                    count += 1
            _add_outer(rows[:count], difference, -1.0 / block_weight, total)


@loop
def _subtract(
    first: Ints, row: Ints, value: Floats, column: int, key: int, rows: Unsigned, difference: Floats
) -> int:
    """Write the nonzeros of `column` minus column `key` to `rows` and `difference`; return their count."""
    entry, key_entry, count = first[column], first[key], 0
    while entry < first[column + 1] or key_entry < first[key + 1]:
        column_row = row[entry] if entry < first[column + 1] else len(rows)
        key_row = row[key_entry] if key_entry < first[key + 1] else len(rows)
        rows[count] = min(column_row, key_row)
        difference[count] = (value[entry] if column_row <= key_row else 0.0) - (
            value[key_entry] if key_row <= column_row else 0.0
        )
        entry += column_row <= key_row
        key_entry += key_row <= column_row
        count += difference[count] != 0.0
    return count


@loop
def _add_outer(rows: Unsigned, values: Floats, weight: float, total: Floats) -> None:
    """Add `weight * outer(v, v)` to the lower triangle of `total`, where `v[rows] = values`."""
    for i in range(len(rows)):
        line, scaled = total[rows[i]], weight * values[i]
        for j in range(i + 1):
            line[rows[j]] += scaled * values[j]
