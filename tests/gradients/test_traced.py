"""`optimal_value` and `optimal_flow` by `entropic`: traced, batched, and differentiated both ways."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmcf
from problems import INF, linear, slow

value_of, flow_of = (
    partial(function, method="entropic") for function in (jaxmcf.optimal_value, jaxmcf.optimal_flow)
)
TWO_ARCS = linear([(0, 1, 1.0, 1.0), (0, 1, 3.0, 5.0)], [(0, 1, 2)])
GRID = jaxmcf.generate.grid(3, 3, pairs=10)
ROADS = replace(GRID, cost=jaxmcf.BPR(GRID.cost.unit_cost, GRID.capacity / 2), capacity=None, background=1.0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


def along(function, point, seed=0, step=1e-4):
    """A random direction, and the function's central difference along it."""
    change = np.asarray(point) * np.random.default_rng(seed).uniform(-1, 1, len(point))
    return change, (function(point + step * change) - function(point - step * change)) / (2 * step)


def test_in_float32_a_batch_is_one_program_with_no_callback_and_failures_are_nan():
    """By hand: the first unit costs 1, the next five 3 each, and more do not fit."""
    batch = jax.jit(jax.vmap(jax.value_and_grad(lambda amount: value_of(TWO_ARCS, demand=amount))))
    amounts = jnp.tile(jnp.array([0.5, 2.0, 7.0, -1.0, jnp.nan]), 2)  # more than one of a CPU's groups
    values, slopes = batch(amounts)
    assert values.dtype == jnp.float32
    np.testing.assert_allclose(values, [0.5, 4, np.nan, np.nan, np.nan] * 2, rtol=1e-6)
    np.testing.assert_allclose(slopes, [1, 3, np.nan, np.nan, np.nan] * 2, rtol=1e-6)
    text = jax.export.export(batch, platforms=["cuda"])(amounts).mlir_module()
    assert "stablehlo.while" in text
    assert not [line for line in text.splitlines() if "callback" in line and not line.startswith("#loc")]


def test_demand_with_no_path_is_a_failure():
    with jax.enable_x64(True):
        values = jax.vmap(lambda capacity: value_of(TWO_ARCS, capacity=capacity))(
            jnp.array([[0.0, 0.0], [0.0, 2.0]])
        )
    np.testing.assert_allclose(values, [np.nan, 6], rtol=1e-8)


def test_in_float32_both_modes_give_the_flows_derivative_by_hand():
    problem = jaxmcf.Problem(
        jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], 3), jaxmcf.BPR([1, 2], 1, [1, 0.5], 1)
    )

    def flow(tolls):
        return flow_of(problem, cost={"fixed_cost": tolls})

    tolls = jnp.array([0.0, 1.0])
    np.testing.assert_allclose(flow(tolls), [2.5, 0.5], rtol=1e-5)
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(mode(flow)(tolls), [[-0.5, 0.5], [0.5, -0.5]], rtol=1e-4)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        jax.hessian(flow)(tolls)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("objective", [None, slow("congestion"), slow("throughput")])
def test_the_value_and_its_gradient_are_those_of_solve(objective):
    """The grid's round numbers are moved, since at their ties the optimum has kinks."""
    random, arcs = np.random.default_rng(1), len(GRID.capacity)
    problem = replace(GRID, objective=objective)
    capacity = GRID.capacity * random.uniform(1, 1.3, arcs) / (2 if objective == "throughput" else 1)
    point = np.concatenate(
        (capacity, GRID.demand.amount * random.uniform(0.9, 1, 10), random.uniform(1, 9, arcs))
    )

    def traced(point):
        return value_of(problem, capacity=point[:arcs], demand=point[arcs:-arcs], cost=point[-arcs:])

    def on_host(point):
        changed = {
            "demand": replace(GRID.demand, amount=point[arcs:-arcs]),
            "cost": jaxmcf.Linear(point[-arcs:]),
        }
        return jaxmcf.solve(replace(problem, capacity=point[:arcs], **changed), "highs").objective

    value, gradient = jax.value_and_grad(traced)(point)
    change, expected = along(on_host, point)
    assert value == pytest.approx(on_host(point), rel=2e-8)
    assert gradient @ change == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_an_equilibriums_derivative_is_that_of_solve():
    arcs = len(GRID.capacity)
    point = np.concatenate((ROADS.cost.capacity, ROADS.demand.amount))

    def traced(point):
        return flow_of(ROADS, capacity=point[:arcs], demand=point[arcs:])

    def on_host(point):
        cost, demand = replace(ROADS.cost, capacity=point[:arcs]), replace(ROADS.demand, amount=point[arcs:])
        return jaxmcf.solve(replace(ROADS, cost=cost, demand=demand), tol=1e-13).flow

    change, expected = along(on_host, point)
    flow, moved = jax.jvp(traced, (point,), (change,))
    np.testing.assert_allclose(flow, on_host(point), atol=1e-5 * flow.max())
    np.testing.assert_allclose(moved, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("seed", [0, slow(1)])
def test_at_a_temperature_the_value_is_over_all_walks_in_any_order_and_its_gradient_is_the_flow(seed):
    """The seed renames the nodes. Free loops have no finite sum, and enormous costs leave no digits."""
    network, demand, name = GRID.network, GRID.demand, np.random.default_rng(seed).permutation(10)
    renamed = jaxmcf.Problem(
        jaxmcf.Network(name[network.tail_index], name[network.head_index], nodes=range(10)),
        jaxmcf.Demand(name[GRID.origin_index], name[GRID.destination_index], demand.amount),
        GRID.cost,
    )

    def by_inverse(cost):
        step = jnp.zeros((9, 9)).at[network.tail_index, network.head_index].add(jnp.exp(-cost / 2))
        walks = jnp.linalg.inv(jnp.eye(9) - step)[GRID.origin_index, GRID.destination_index]
        return -2 * demand.amount @ jnp.log(walks)

    cost = np.random.default_rng(2).uniform(2, 5, len(GRID.capacity))
    traced = jax.value_and_grad(lambda cost: value_of(renamed, cost=cost, temperature=2))
    for found, expected in zip(traced(cost), jax.value_and_grad(by_inverse)(cost), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert np.isnan([traced(scale * cost)[0] for scale in (0.0, 0.5, 1e16)]).all()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("objective", [None, slow("congestion")])
def test_at_a_temperature_a_linear_flow_has_the_derivative_of_finite_differences(objective):
    arcs, problem = len(GRID.capacity), replace(GRID, objective=objective)
    temperature = 1e-3 / GRID.capacity.mean() if objective else 0.1 * GRID.cost.unit_cost.mean()
    point = np.concatenate((GRID.capacity, GRID.cost.unit_cost))

    def flow(point):
        return flow_of(problem, capacity=point[:arcs], cost=point[arcs:], temperature=temperature)

    change, expected = along(flow, point)
    found, moved = jax.jvp(flow, (point,), (change,))
    assert objective or np.max(found / GRID.capacity) == pytest.approx(1, abs=1e-7)
    np.testing.assert_allclose(moved, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_under_a_cost_that_couples_arcs_the_flows_derivative_is_that_by_hand():
    """The marginal costs 1 + 2x + y and 2 + 4y + x are equal where x = (3d + 1) / 4."""
    cost = jaxmcf.Convex(
        lambda load: load @ jnp.array([1.0, 2]) + load @ jnp.array([[1, 1], [0, 2.0]]) @ load
    )
    problem = replace(TWO_ARCS, cost=cost, capacity=INF)
    flow, moved = jax.jvp(lambda amount: flow_of(problem, demand=amount, tol=1e-7), (5.0,), (1.0,))
    np.testing.assert_allclose([flow, moved], [[4, 1], [0.75, 0.25]], rtol=1e-4)


def test_bad_arguments_are_named():
    goods = replace(TWO_ARCS, demand=jaxmcf.Commodities([{0: 1, 1: -1}]))
    complaints = {
        "a temperature needs": lambda: jaxmcf.optimal_value(TWO_ARCS, temperature=1),
        "temperature is -1": lambda: value_of(TWO_ARCS, temperature=-1),
        "no clock": lambda: value_of(TWO_ARCS, time_limit=1),
        "unknown method": lambda: jaxmcf.optimal_value(TWO_ARCS, method="simplex"),
        "Commodities": lambda: value_of(goods),
        "or a temperature": lambda: jax.grad(lambda cost: flow_of(TWO_ARCS, cost=cost)[0])(jnp.ones(2)),
    }
    for complaint, call in complaints.items():
        with pytest.raises(jaxmcf.InputError, match=complaint):
            call()


def test_another_method_is_run_on_the_host():
    assert jaxmcf.optimal_value(TWO_ARCS, method="highs") == pytest.approx(4)
    with pytest.warns(UserWarning, match="flow-deviation cannot take"):
        assert np.isnan(jaxmcf.optimal_value(TWO_ARCS, method="flow-deviation"))
