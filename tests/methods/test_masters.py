"""The line searches and the LP over stored columns, against SciPy."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, linprog, minimize_scalar

import jaxmcf
from jaxmcf.driver.preparation import prepare
from jaxmcf.linalg.algebra import Blocks, padded_size, run
from jaxmcf.linalg.line_search import minimise_along, minimise_step
from jaxmcf.masters.best_mix import SMOOTH_SLACK, best_mix, penalised_mix
from jaxmcf.masters.columns import ColumnPool
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.runtime.clock import Clock
from problems import INF

SLOPES = {
    "linear": lambda step: step - 0.3,
    "far": lambda step: step**3 - 1e6,
    "near": lambda step: np.sqrt(step) - 1e-2,
    "steep": lambda step: np.expm1(20 * (step - 0.6)),
    "inf beyond a pole": lambda step: 1 / (0.5 - step) ** 2 - 100 if step < 0.5 else INF,
    "NaN beyond a pole": lambda step: 1 / (0.5 - step) ** 2 - 100 if step < 0.5 else np.nan,
}
NO_ROWS = np.zeros(0, np.int64)


@pytest.mark.parametrize("name", SLOPES)
def test_minimise_step_finds_scipys_root_of_the_slope(name):
    slope = SLOPES[name]
    root = brentq(slope, 0, {"far": 1e3, "linear": 1, "steep": 1}.get(name, 0.499))
    assert minimise_step(slope, slope(0.0), 1.0, INF, 1e-9) == pytest.approx(root, rel=1e-6)


def test_minimise_step_stays_within_its_interval():
    assert minimise_step(lambda step: step - 9, -9.0, 1.0, 5.0, 1e-9) == 5
    assert minimise_step(lambda step: step - 9, -9.0, 7.0, 5.0, 1e-9) == 5
    assert minimise_step(lambda step: step + 1, 1.0, 1.0, 5.0, 1e-9) == 0


@pytest.mark.parametrize("seed", range(5))
def test_minimise_along_finds_scipys_minimum(seed):
    start, end = np.random.default_rng(seed).uniform(0, 3, (2, 20))
    start[0] = end[0] = 0.0

    def marginal(load):
        return np.append(INF, load[1:] ** 3)  # the first arc is closed

    def slope(step):
        return ((1 - step) * start + step * end) ** 3 @ (end - start)

    best = minimize_scalar(lambda step: np.sum(((1 - step) * start + step * end) ** 4), bounds=(0, 1))
    assert minimise_along(marginal, start, end, accuracy=1e-9) == pytest.approx(best.x, abs=1e-4)
    assert abs(slope(minimise_along(marginal, start, end))) <= 0.1 * abs(slope(0))


def pool_of(problem, aggregated=False):
    """A job, and a pool of its routings at prices that rise on the overloaded arcs."""
    job = prepare(problem, "accpm", "cpu", 1e-6, Clock(), None).job
    price = np.zeros(len(job.limit))
    pool = ColumnPool.of(job, job.oracle.columns(job.base_cost, price, aggregated))
    for _ in range(40):
        columns = job.oracle.columns(job.base_cost, price, aggregated)
        pool = pool.with_columns(job, columns)
        price = (price + np.median(job.base_cost) * job.overload(columns.total()) / 2).clip(0)
    return job, pool


def scipy_optimum(job, pool, cost, artificials=None, least=0.0):
    """Of the master LP. `artificials` [rows, variables] take up overloads, and come last in `cost`."""
    artificials = np.zeros((len(job.limit), 0)) if artificials is None else artificials
    matrix = np.hstack((sparse.csr_array(pool.load).toarray().T, -artificials))
    sums = np.pad(np.eye(pool.blocks)[pool.block].T, ((0, 0), (0, artificials.shape[1])))
    bounds = [(0, None)] * len(pool) + [(least, None)] * artificials.shape[1]
    result = linprog(cost, matrix, job.limit, sums, np.ones(pool.blocks), bounds)
    assert result.success
    return result.fun


def least_overload(job, pool, least=0.0):
    return scipy_optimum(job, pool, np.append(0 * pool.cost, 1), job.limit[:, None], least)


@pytest.mark.parametrize("known_feasible", [False, True])
@pytest.mark.parametrize("aggregated", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_best_mix_has_scipys_cost_and_duals_that_prove_it(seed, aggregated, known_feasible):
    job, pool = pool_of(jaxmcf.generate.grid(4, 4, 30, seed=seed), aggregated)
    optimum = scipy_optimum(job, pool, pool.cost)
    cold = best_mix(job, pool, NO_ROWS, known_feasible)
    warm = best_mix(job, cold.pool, np.flatnonzero(cold.is_tight), known_feasible, cold.is_tight)
    for mix in (cold, warm):
        assert mix.is_feasible
        assert job.is_feasible(mix.pool.weight @ pool.load)
        np.testing.assert_allclose(np.bincount(pool.block, mix.pool.weight), 1)
        assert mix.pool.weight @ pool.cost == pytest.approx(optimum, rel=1e-8)
        assert mix.price.any()
        dual_value = pool.min_cost(job.base_cost + mix.price).sum() - mix.price @ job.limit
        assert dual_value == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("known_feasible", [False, True])
def test_an_infeasible_pool_gives_the_least_overload_and_a_certificate(known_feasible):
    problem = jaxmcf.generate.grid(4, 4, 30)
    job, pool = pool_of(replace(problem, capacity=problem.capacity / 3))
    mix = best_mix(job, pool, NO_ROWS, known_feasible)
    assert not mix.is_feasible
    assert job.overload(mix.pool.weight @ pool.load).max() == pytest.approx(least_overload(job, pool))
    assert pool.min_cost(mix.price).sum() > mix.price @ job.limit


@pytest.mark.parametrize("factor", [1, 3])
def test_under_a_smooth_cost_best_mix_seeks_slack(factor):
    problem = jaxmcf.generate.grid(4, 4, 30)
    job, pool = pool_of(replace(problem, cost=jaxmcf.Kleinrock(factor * problem.capacity), capacity=None))
    mix = best_mix(job, pool, np.arange(len(job.limit)), known_feasible=False)
    assert mix.is_feasible
    assert job.overload(mix.pool.weight @ pool.load).max() <= least_overload(job, pool, -SMOOTH_SLACK) + 1e-8


def test_penalised_mix_has_scipys_penalised_cost():
    problem = jaxmcf.generate.grid(4, 4, 30)
    job, pool = pool_of(replace(problem, capacity=0.7 * problem.capacity))
    rows = np.arange(len(job.limit))
    penalty = np.random.default_rng(0).uniform(10, 200, len(rows))
    mix = penalised_mix(job, pool, rows, penalty, None)
    cost = mix.pool.weight @ pool.cost + penalty @ (mix.pool.weight @ pool.load - job.limit).clip(0)
    assert not mix.is_feasible
    assert cost == pytest.approx(scipy_optimum(job, pool, np.append(pool.cost, penalty), np.eye(len(rows))))


def schur_complement(blocks, weight, *, algebra):
    return algebra.schur_complement(blocks, padded_size(40, "jax"))(weight)


@pytest.mark.parametrize(("backend", "density"), [("cpu", 0.05), ("jax", 0.05), ("jax", 1.0)])
def test_the_schur_complement_keeps_its_digits_under_weights_far_apart(backend, density):
    """Against exact fractions. Only full columns are worth a dense product."""
    random, block = np.random.default_rng(0), np.repeat(range(12), [1, 2, 3, 9] * 3)
    matrix = random.integers(1, 9, (len(block), 40)) * (random.random((len(block), 40)) < density)
    weight, exact = 10.0 ** random.integers(-4, 5, len(block)), np.zeros((40, 40), object)
    weight[np.flatnonzero(np.diff(block, append=-1))] = 1e12
    for own in (block == number for number in range(12)):
        shares, columns = np.array([*map(Fraction, weight[own])]), matrix[own].astype(object)
        centred = columns - shares @ columns / shares.sum()
        exact += (centred.T * shares) @ centred
    blocks = Blocks.of(sparse.csr_array(1.0 * matrix), block, backend)
    assert (blocks.terms is not None) == (backend == "jax" and density < 1)
    found = run(schur_complement, backend, blocks, padded(weight, len(blocks.block), 1.0))[:40, :40]
    np.testing.assert_allclose(np.tril(found), np.tril(exact.astype(float)), rtol=1e-9, atol=1e-12)
