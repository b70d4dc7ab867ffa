"""A model of `entropic`'s time on a GPU, from counts over a solve. Arguments: [PERIOD [GIB [INSTANCE ...]]].

The Numba kernels make the solve, and the device's programs take every PERIOD-th Newton step again, with the
layout of an accelerator. Each program is walked as JAX traced it, with the trip counts that its loops really
had. On an accelerator every step is counted by default, and the measured time stands beside the model's.
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.extend import core

import jaxmcf
from common import print_table, verified
from instances import listed_row, read_row
from jaxmcf.masters import algebra
from jaxmcf.methods.entropic import engine, iteration, tuning
from jaxmcf.oracles.soft import HostSoftOracle
from jaxmcf_kernels import device
from jaxmcf_kernels.soft import xla

# NVIDIA H100 SXM. Its data sheet gives 3.35 TB/s, and 34 TFLOP/s in float64 without the tensor cores.
BYTES_A_SECOND, FLOPS_A_SECOND = 3.35e12 / 2, 34e12 / 4
STEP_SECONDS, TRANSFER_SECONDS, LINK_BYTES_A_SECOND = 5e-6, 20e-6, 25e9
FREE_GIB = 60  # by default. The machine that counts Philadelphia needs about half as much
CPU_PERIOD = 8  # on a CPU, a step in that layout can take a minute

TRANSCENDENTAL_FLOPS = 25
TRANSCENDENTAL = {"exp", "log", "log1p", "expm1", "pow", "sqrt", "div"}
BLOCK = 64  # rows of a factorisation or a triangular solve that take one dependent step
SORT_PASSES = 4  # of a radix sort
READS = {"gather", "dynamic_slice"}  # they fuse with their users, and read only what they pick
WRITES = ("scatter", "dynamic_update_slice")  # each is a kernel, which writes in place
BARRIERS = ("reduce", "arg", "cum", "dot_general", "psum", "pmax")  # each is a kernel, which reads all


def size(variable: Any) -> int:
    return math.prod(variable.aval.shape)


def nbytes(*variables: Any) -> int:
    return sum(size(one) * getattr(one.aval.dtype, "itemsize", 8) for one in variables)


def cost_of(equation: Any, trips: Callable[[Any], float]) -> Counter[str]:
    """The dependent steps, bytes and flops of one operation. Elementwise ones fuse, so they take no step."""
    name, inputs, outputs, settings = (
        equation.primitive.name,
        equation.invars,
        equation.outvars,
        equation.params,
    )
    if name in ("scan", "while"):
        body = settings["jaxpr" if name == "scan" else "body_jaxpr"].jaxpr
        each, count = walked(body, trips), settings["length"] if name == "scan" else trips(body)
        total = Counter(
            {key: count * value for key, value in (each + Counter(steps=name == "while")).items()}
        )
        stacked = (
            [*inputs[settings["num_consts"] + settings["num_carry"] :], *outputs[settings["num_carry"] :]]
            if name == "scan"
            else []
        )
        return total + Counter(bytes=nbytes(*stacked))
    if name in READS:
        return Counter(bytes=nbytes(*outputs))
    if name.startswith(WRITES):
        update = inputs[2 if name.startswith("scatter") else 1]
        return Counter(steps=1, bytes=nbytes(update) * (1 + name.startswith("scatter")), flops=size(update))
    if name in ("cholesky", "triangular_solve"):
        rows = inputs[0].aval.shape[-1]
        flops = rows**3 / 3 if name == "cholesky" else rows * size(inputs[1])
        return Counter(
            steps=-(-rows // BLOCK) * (3 if name == "cholesky" else 1),
            bytes=2 * nbytes(inputs[0]),
            flops=flops,
        )
    if name == "sort":
        return Counter(steps=SORT_PASSES, bytes=2 * SORT_PASSES * nbytes(*inputs))
    if name.startswith(BARRIERS):
        return Counter(steps=1, bytes=nbytes(*inputs, *outputs), flops=size(inputs[0]))
    if name == "pad":  # the tables that the loops then fill
        return Counter(bytes=nbytes(*outputs))
    return Counter(flops=sum(map(size, outputs)) * (TRANSCENDENTAL_FLOPS if name in TRANSCENDENTAL else 1))


def walked(jaxpr: Any, trips: Callable[[Any], float]) -> Counter[str]:
    """The costs of a program or a loop's body. Its steps are its longest chain of dependent kernels."""
    total, depth = Counter[str](), defaultdict(float)
    for equation in jaxpr.eqns:
        inner = next(iter(core.jaxprs_in_params(equation.params)), None)
        is_call = equation.primitive.name in ("jit", "closed_call", "custom_jvp_call", "shard_map")
        own = walked(inner, trips) if is_call else cost_of(equation, trips)
        before = max((depth[one] for one in equation.invars if isinstance(one, core.Var)), default=0)
        depth.update(dict.fromkeys(equation.outvars, before + own.pop("steps", 0)))
        total += own
    return total + Counter(steps=max(depth.values(), default=0))


class Meter:
    """Stands in for JAX's loops and transfers and for jaxmcf's programs, and adds up what they do."""

    def __init__(self) -> None:
        self.by_program: dict[str, Counter[str]] = defaultdict(Counter)
        self.transfers, self.is_on = Counter[str](), False
        self._trips: dict[int, list[int]] = defaultdict(list)
        self._traced: dict[Any, Any] = {}
        self._loops, self._while_loop = 0, jax.lax.while_loop

    def while_loop(self, goes_on: Any, body: Any, carry: Any) -> Any:
        """The loop gets a number, which shows in its body as a name, and reports its trips."""
        self._loops = number = self._loops + 1

        def counted(state: Any) -> Any:
            with jax.named_scope(f"loop{number}"):
                trips = state[0] + 1
            return trips, body(state[1])

        trips, result = self._while_loop(lambda state: goes_on(state[1]), counted, (0, carry))
        jax.debug.callback(lambda count: self._trips[number].append(int(count)), trips)
        return result

    def fori_loop(self, first: Any, stop: Any, body: Any, carry: Any) -> Any:
        return self.while_loop(
            lambda state: state[0] < stop, lambda state: (state[0] + 1, body(*state)), (first, carry)
        )[1]

    def call(self, program: device.Program, *arguments: Any, **static: Any) -> Any:
        with jax.enable_x64(True):
            key = (
                program,
                jax.tree.structure(arguments),
                str(jax.tree.map(np.shape, arguments)),
                *static.items(),
            )
            if key not in self._traced:
                traced = jax.jit(partial(program.function, **static)).trace(*arguments)
                self._traced[key] = traced.jaxpr.jaxpr, traced.lower().compile()
            jaxpr, compiled = self._traced[key]
            self._trips.clear()
            result = jax.block_until_ready(compiled(*arguments))
        jax.effects_barrier()
        self.moved([leaf for leaf in jax.tree.leaves(arguments) if not isinstance(leaf, jax.Array)])
        if self.is_on:
            own = walked(jaxpr, self._mean_trips)
            self.by_program[program.function.__name__] += own + Counter(steps=1, calls=1)
        return result

    def moved(self, arrays: Any) -> None:
        if self.is_on and (leaves := jax.tree.leaves(arrays)):
            self.transfers += Counter(transfers=1, bytes=sum(np.asarray(leaf).nbytes for leaf in leaves))

    def _mean_trips(self, body: Any) -> float:
        names = (str(equation.source_info.name_stack).rpartition("/")[2] for equation in body.eqns)
        number = next(int(name.removeprefix("loop")) for name in names if name.startswith("loop"))
        return float(np.mean(self._trips[number] or [0]))

    def patches(self, free_gib: int) -> list[Any]:
        def watched(transfer: Any, arrays: Any, *where: Any) -> Any:
            self.moved(arrays)
            return transfer(arrays, *where)

        counting = algebra.jax_algebra()._replace(while_loop=self.while_loop)
        return [
            mock.patch.object(
                device.Program, "__call__", lambda *arguments, **static: self.call(*arguments, **static)
            ),
            mock.patch.multiple(jax.lax, while_loop=self.while_loop, fori_loop=self.fori_loop),
            mock.patch.multiple(
                jax, **{name: partial(watched, getattr(jax, name)) for name in ("device_get", "device_put")}
            ),
            mock.patch("jaxmcf.methods.entropic.engine.jax_algebra", return_value=counting),
            mock.patch.object(xla, "has_accelerator", return_value=True),
            mock.patch("jaxmcf.oracles.soft.common_memory", return_value=free_gib * 2**30 // 2),
        ]


def seconds(counts: Counter[str]) -> float:
    """No overlap is assumed: the three kinds of time add up."""
    return (
        counts["steps"] * STEP_SECONDS + counts["bytes"] / BYTES_A_SECOND + counts["flops"] / FLOPS_A_SECOND
    )


class Replay:
    """Stands in for the Newton step on the CPU, and has the device take some of the steps too."""

    def __init__(self, meter: Meter, period: int) -> None:
        self.meter, self.period, self.steps, self.counted = meter, period, 0, 0
        self._step, self._load, self._query, self._oracle = iteration.step, HostSoftOracle.load, (), None

    def load(self, oracle: HostSoftOracle, *query: Any) -> Any:
        self._query = query
        return self._load(oracle, *query)

    def step(self, on_host: Any, dual: Any, aim: Any, now: iteration.Iterate) -> iteration.Iterate:
        if self.steps % self.period == self.period // 2:
            oracle = self._oracle = self._oracle or on_host.oracle.on_device()
            own_dual, own_now, query = oracle.placed((dual, now._replace(tape=None), self._query))
            own_now = own_now._replace(tape=oracle.load(*query)[1])
            on_device = engine.on_device(oracle, tuning.MAX_DENSE_ROWS, len(dual.limit))
            self.meter.is_on = True
            on_device.fetch(self._step(on_device, own_dual, aim, own_now).scalars)
            self.meter.is_on, self.counted = False, self.counted + 1
        self.steps += 1
        return self._step(on_host, dual, aim, now)

    def patches(self) -> list[Any]:
        load = mock.patch.object(HostSoftOracle, "load", lambda *arguments: self.load(*arguments))
        return [load, mock.patch.object(iteration, "step", self.step)]


def row(period: int, free_gib: int, word: str) -> list[object]:
    problem, meter, measured = read_row(listed_row(word)), Meter(), ""
    replay = Replay(meter, period)
    with ExitStack() as stack:
        for patch in (*meter.patches(free_gib), *replay.patches()):
            stack.enter_context(patch)
        verified(problem, jaxmcf.solve(problem, "entropic", "cpu"))
    scale = (replay.steps + 1) / replay.counted  # the start is about one more step
    for name, own in sorted(meter.by_program.items(), key=lambda item: -seconds(item[1])):
        counts = (f"{key} {scale * value:.3g}" for key, value in own.items())
        print(f"{name:16} {scale * seconds(own):7.3f} s", *counts, file=sys.stderr)
    total, moved = sum(meter.by_program.values(), Counter[str]()), meter.transfers
    modelled = seconds(total) + moved["transfers"] * TRANSFER_SECONDS + moved["bytes"] / LINK_BYTES_A_SECOND
    if device.has_accelerator():
        measured = f"{min(jaxmcf.solve(problem, 'entropic', 'jax').seconds for _ in range(2)):.2f}"
    counts = total["steps"], total["bytes"] / 1e9, total["flops"] / 1e9, moved["transfers"]
    return [
        word,
        replay.steps,
        *(f"{scale * count:,.0f}" for count in counts),
        f"{scale * modelled:.1f}",
        measured,
    ]


if __name__ == "__main__":
    period = int(sys.argv[1]) if sys.argv[1:] else 1 if device.has_accelerator() else CPU_PERIOD
    free_gib = int(sys.argv[2]) if sys.argv[2:] else FREE_GIB
    counted = ["Newton steps", "Dependent steps", "GB", "Gflop", "Transfers"]
    print_table(
        ["Instance", *counted, "Device seconds, modelled", "Whole seconds, measured"],
        map(partial(row, period, free_gib), sys.argv[3:] or ["planar2500", "Philadelphia"]),
    )
