"""The innermost loop of the CPU sweeps, in explicit vectors.

Numba's own vectoriser stores a node's row after every edge. Holding the row in registers across
all its edges is about three times as fast. LLVM lowers the vectors to whatever the CPU has.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from jaxmcf_kernels.base.arrays import LANES, NONE

_INT = ir.IntType(32)
_DISTANCES = ir.VectorType(ir.DoubleType(), LANES)
_PARENTS = ir.VectorType(_INT, LANES)


@intrinsic
def relax(
    _: Any, before: Any, after: Any, parent: Any, start: Any, cost: Any, first: Any, stop: Any, way: Any
) -> Any:
    """`lanes.relax`, for compiled code."""
    index = numba.intp
    return numba.void(before, after, parent, start, cost, index, index, index), _emit_relax


def _emit_relax(context: Any, build: Any, signature: Any, arguments: Any) -> None:
    """Generate the LLVM code of `relax`."""

    def data(kind: Any, array: Any) -> Any:
        return context.make_array(kind)(context, build, array).data

    def row(position: int, vector: Any, index: Any = None) -> Any:
        """The pointer to the row that an argument names, or to another of its array."""
        (array_kind, index_kind), (array, own) = (
            signature.args[position],
            cgutils.unpack_tuple(build, arguments[position]),
        )
        index = context.cast(build, own, index_kind, numba.intp) if index is None else index
        return build.gep(build.bitcast(data(array_kind, array), vector.as_pointer()), [index])

    def broadcast(value: Any, kind: Any) -> Any:
        return build.shuffle_vector(
            build.insert_element(kind(None), value, _INT(0)), kind(None), _PARENTS(None)
        )

    (start, cost), (first, stop, way) = map(data, signature.args[3:5], arguments[3:5]), arguments[5:]
    best = cgutils.alloca_once_value(build, build.load(row(0, _DISTANCES), align=8))
    via = cgutils.alloca_once_value(build, _PARENTS(NONE))
    with build.if_then(cgutils.is_null(build, way)):
        build.store(build.load(row(2, _PARENTS), align=4), via)
    with cgutils.for_range(build, stop, start=first) as loop:
        shortcut = build.add(build.add(loop.index, loop.index), way)
        at_start = build.load(row(1, _DISTANCES, build.load(build.gep(start, [loop.index]))), align=8)
        candidate = build.fadd(at_start, broadcast(build.load(build.gep(cost, [shortcut])), _DISTANCES))
        is_better = build.fcmp_ordered("<", candidate, build.load(best))
        build.store(build.select(is_better, candidate, build.load(best)), best)
        label = broadcast(build.trunc(shortcut, _INT), _PARENTS)
        build.store(build.select(is_better, label, build.load(via)), via)
    build.store(build.load(best), row(1, _DISTANCES), align=8)
    build.store(build.load(via), row(2, _PARENTS), align=4)
