"""The passes of `cycles`: their regions, their deferred moves, and their bits on any number of cores."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.driver.preparation import prepare
from jaxmcf.generate import grid, planar
from jaxmcf.methods import Cycles
from jaxmcf.methods.cycles import tuning
from jaxmcf_kernels.base.slopes import LOAD
from jaxmcf_kernels.cycles import cycle_set, regions, search
from jaxmcf_kernels.cycles.shifting import Schedule, shift_flows
from jaxmcf_kernels.runtime import host
from jaxmcf_kernels.runtime.clock import Clock

LINEAR = planar(200, 2000)
ROADS = jaxmcf.Problem(LINEAR.network, LINEAR.demand, jaxmcf.BPR(LINEAR.cost.unit_cost, LINEAR.capacity / 2))
LATTICE = grid(12, 12, 500)
EDGES = replace(LATTICE, network=replace(LATTICE.network, undirected=True), capacity=LATTICE.capacity / 2)


@pytest.fixture
def finely_divided(monkeypatch):
    for module in (regions, cycle_set):
        monkeypatch.setattr(module, "LEAST_TO_DIVIDE", 300)
    monkeypatch.setattr(host, "STEPS_PER_THREAD", 100)
    monkeypatch.setattr(host, "STEPS_PER_PART", 2000)


def working_set(problem, steps=2):
    job = prepare(problem, "cycles", "cpu", 1e-9, Clock(), None).job
    state = Cycles().init(job)
    for _ in range(steps):
        state = Cycles().step(job, state)
    iterate, forest = state.iterate, state.iterate.flows.forest
    terms = iterate.lagrangian.kernel_terms(job, iterate.flows.load)
    return forest, *forest.assemble(iterate.next_cycles, iterate.flows.flows), terms


@pytest.mark.parametrize("problem", [LINEAR, EDGES], ids=["planar", "undirected"])
def test_the_regions_of_a_stage_share_no_arc(problem, finely_divided):
    _, cycles, _, _ = working_set(problem)
    first, arcs = cycles.segments
    ranges = [region for stage in cycles.stages for region in stage]
    assert [cycle for region in ranges for cycle in range(*region)] == [*range(len(cycles))]
    assert [len(stage) for stage in cycles.stages[:2]] == [2, 2]
    assert ranges[-1][1] - ranges[-1][0] < len(cycles) / 4
    for stage in cycles.stages:
        used = np.concatenate([np.unique(arcs[first[2 * start] : first[2 * stop]]) for start, stop in stage])
        assert len(used) == len(set(used.tolist()))


@pytest.mark.parametrize("problem", [LINEAR, ROADS], ids=["linear", "roads"])
def test_the_bits_do_not_depend_on_the_cores(problem, finely_divided):
    shared = jaxmcf.solve(problem, "cycles", "cpu")
    with host.on_one_core():
        alone = jaxmcf.solve(problem, "cycles", "cpu")
    assert (shared.status, jaxmcf.verify(problem, shared).ok) == ("optimal", True)
    assert (shared.flow.tobytes(), shared.price.tobytes()) == (alone.flow.tobytes(), alone.price.tobytes())


@pytest.mark.parametrize("momentum", [0.0, 0.9])
@pytest.mark.parametrize("problem", [LINEAR, ROADS], ids=["linear", "roads"])
def test_deferred_moves_reach_the_members(problem, momentum):
    forest, cycles, flows, terms = working_set(problem)
    before = terms[:, LOAD].copy()
    shift_flows(cycles, flows, terms, Schedule(10, 2, 9, 0.0, 2, momentum))
    slots = np.concatenate([np.arange(*own) for own in zip(flows.start, flows.stop, strict=True)])
    load = np.bincount(forest.row_of_arc[flows.arc[slots]], flows.flow[slots], len(before))
    assert flows.flow[slots].min() >= 0
    assert np.abs(load - before).max() > 1
    np.testing.assert_allclose(terms[:, LOAD], load, atol=1e-9)


@pytest.mark.parametrize("steps", range(5))
def test_passes_with_momentum_lower_the_cost_and_keep_the_loads_true(steps):
    forest, cycles, flows, terms = working_set(ROADS, steps)
    before, cost = terms[:, LOAD].copy(), forest.oracle.form.cost
    shift_flows(cycles, flows, terms, Schedule(40, 3, 36, 0.0, 2, tuning.MOMENTUM))
    after = forest.acyclic(flows).load
    assert np.all(after <= terms[:, LOAD] + 1e-9 * after.max())
    assert cost.value(after) < cost.value(before)


def test_pricing_leaves_out_members_that_gain_little(monkeypatch):
    few = len(working_set(ROADS, 0)[1].by_origin.cycle)
    monkeypatch.setattr(tuning, "LEAST_SCORE", 0.0)
    assert few < 0.8 * len(working_set(ROADS, 0)[1].by_origin.cycle)


def test_small_flows_wait_for_a_few_iterations_after_a_cold_start(monkeypatch):
    whole, rough = jaxmcf.solve(ROADS, tol=1e-9), jaxmcf.solve(ROADS, tol=1e-2)
    warm = jaxmcf.solve(ROADS, start=rough)
    monkeypatch.setattr(tuning, "SCREENED_TREE_NODES", 0)
    screened = jaxmcf.solve(ROADS, tol=1e-9, max_iterations=2 * whole.iterations)
    assert screened.history[1].details["cycles"] < 0.9 * whole.history[1].details["cycles"]
    assert screened.history[0].lower_bound == whole.history[0].lower_bound
    assert (screened.status, jaxmcf.verify(ROADS, screened).ok) == ("optimal", True)
    assert np.array_equal(jaxmcf.solve(ROADS, start=rough).flow, warm.flow)


def test_a_sample_of_a_batchs_cycles_leads_to_the_same_equilibrium(monkeypatch):
    whole = jaxmcf.solve(ROADS, tol=1e-5)
    monkeypatch.setattr(search, "MOST_TRACED", 2000)
    sampled = jaxmcf.solve(ROADS, tol=1e-5, max_iterations=100)
    assert sampled.history[1].details["cycles"] < whole.history[1].details["cycles"]
    assert (sampled.status, sampled.objective) == ("optimal", pytest.approx(whole.objective, rel=2e-5))


def test_the_buffer_of_a_batchs_cycles_grows(monkeypatch):
    whole = jaxmcf.solve(ROADS)
    monkeypatch.setattr(search, "ARCS_PER_CYCLE", 1)
    assert jaxmcf.solve(ROADS).objective == whole.objective
