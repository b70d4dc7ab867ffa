"""`optimal_value` and `optimal_flow`, against finite differences of plain solves."""

import runpy
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmcf
from jaxmcf import BPR, Demand, Network, Problem, UserClass, optimal_flow, optimal_value
from jaxmcf.model.costs.base import parameters
from problems import linear
from references import DATA, needs_data

NET_X = Problem(Network([1, 1], [2, 2]), Demand([1], [2], 3), BPR([1, 2], 1, [1, 0.5], 1))
PARALLEL = linear([(1, 2, 1, 1), (1, 2, 3, 5)], [(1, 2, 2)])


def test_net_x_in_the_users_own_precision():
    def first_flow(amount, toll):
        return optimal_flow(NET_X, demand=amount, cost={"fixed_cost": toll * jnp.array([1, 0])})[0]

    flow, slopes = jax.jit(jax.value_and_grad(first_flow, (0, 1)))(3.0, 0.0)
    np.testing.assert_allclose([flow, *slopes], [2, 0.5, -0.5], rtol=1e-5)
    assert (flow.dtype, jax.config.jax_enable_x64) == (jnp.float32, False)


def test_vmap_solves_each_and_a_failure_is_not_a_number():
    value = jax.jit(jax.vmap(jax.value_and_grad(lambda amount: optimal_value(PARALLEL, demand=amount))))
    with pytest.warns(UserWarning, match="NaN. Infeasible|NaN: .*amount is -1") as heard:
        values, slopes = jax.block_until_ready(value(jnp.array([0.5, 2.0, 7.0, -1.0])))
    np.testing.assert_allclose(
        [values, slopes], [[0.5, 4, np.nan, np.nan], [1, 3, np.nan, np.nan]], rtol=1e-6
    )
    assert len({str(warning.message) for warning in heard}) == 2


def test_a_linear_flow_needs_smoothing():
    def first_flow(capacity, **options):
        return optimal_flow(PARALLEL, capacity=capacity, **options)[0]

    assert first_flow(jnp.array([1.5, 5])) == pytest.approx(1.5)
    with pytest.raises(jaxmcf.InputError, match="zero or undefined; give a smoothing"):
        jax.grad(first_flow)(jnp.array([1.0, 5]))
    np.testing.assert_allclose(jax.grad(first_flow)(jnp.array([1.0, 5]), smoothing=0.01), [1, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"demand": [1, 2]}, "amount has shape"),
        ({"cost": {"toll": 1}}, "a BPR cost has free_flow_time"),
        ({"smoothing": 1}, "is for the objective linear"),
    ],
)
def test_bad_arguments_are_refused_while_tracing(options, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        optimal_value(NET_X, **options)


def drawn(kind, seed):
    base, random = jaxmcf.generate.planar(12, 30, seed=seed), np.random.default_rng(seed)
    time, capacity = (
        base.cost.unit_cost * random.uniform(1e-3, 2e-3, len(base.capacity)),
        base.capacity * random.uniform(1, 1.05, len(base.capacity)),
    )
    demand = replace(base.demand, amount=base.demand.amount * random.uniform(0.9, 1, 30))
    roads = Problem(base.network, demand, BPR(time, capacity / 2, random.uniform(0.1, 1, len(time)), 3, 0.1))
    classes = {0: UserClass(), 1: UserClass(toll=random.uniform(0, 1, len(time)), equivalents=2)}
    limited = replace(roads, cost=jaxmcf.Linear(time), capacity=capacity)
    functions = roads.cost, jaxmcf.Conical(time, capacity, 3, 0.1), jaxmcf.Akcelik(time, capacity, 1, 9, 0.1)
    mixed = jaxmcf.PerArc(functions, np.arange(len(time)) % 3)
    return {
        "equilibrium": roads,
        "system-optimum": replace(roads, objective="system-optimum", background=capacity / 10),
        "hard limits": replace(roads, cost=replace(roads.cost, capacity=2 * capacity), capacity=capacity),
        "classes": replace(
            roads, demand=replace(demand, user_class=np.arange(30) % 2, penalty=12), classes=classes
        ),
        "per arc": replace(roads, cost=mixed, objective=["equilibrium", "system-optimum"][seed % 2]),
        "kleinrock": replace(roads, cost=jaxmcf.Kleinrock(1.3 * capacity)),
        "convex": replace(roads, cost=jaxmcf.Convex(lambda y: time @ y + (y @ y) ** 1.1 / 90)),
        "linear": limited,
        "congestion": replace(limited, objective="congestion"),
        "throughput": replace(limited, capacity=capacity / 2, objective="throughput"),
    }[kind]


def check_against_differences(problem, function, seed, **options):
    random, cost = np.random.default_rng(seed), problem.cost
    point = {"demand": problem.demand.amount}
    if np.isfinite(problem.capacity).any():
        point["capacity"] = problem.capacity
    if not isinstance(cost, jaxmcf.Convex):
        point["cost"] = parameters(cost)
    weight = random.normal(size=len(problem.capacity)) if function is optimal_flow else 1.0
    with jax.enable_x64(True):

        def total(point):
            return jnp.sum(weight * function(problem, **point, tol=1e-12, **options))

        leaves, structure = jax.tree.flatten(point)
        for place, slope in enumerate(map(np.asarray, jax.tree.leaves(jax.grad(total)(point)))):
            step = leaves[place] * random.uniform(0, 1e-4, len(leaves[place]))
            ends = np.array(
                [
                    total(
                        structure.unflatten(
                            [*leaves[:place], leaves[place] + way * step, *leaves[place + 1 :]]
                        )
                    )
                    for way in (-1, 1)
                ]
            )
            size = (
                np.abs(slope) @ step
                + 1e-5 * np.abs(leaves[place] * slope).max()
                + 1e-6 * abs(ends[0]) * (function is optimal_flow)
            )
            assert slope @ step == pytest.approx((ends[1] - ends[0]) / 2, abs=3e-3 * size + 1e-9), place


KINDS = [
    "equilibrium",
    "system-optimum",
    "hard limits",
    "classes",
    "per arc",
    "kleinrock",
    "convex",
    "linear",
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [*KINDS, "congestion", "throughput"])
def test_the_values_gradient(kind, seed):
    check_against_differences(drawn(kind, seed), optimal_value, seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_flows_gradient(kind, seed):
    check_against_differences(drawn(kind, seed), optimal_flow, seed, smoothing=0.02 * (kind == "linear"))


@needs_data
@pytest.mark.parametrize("function", [optimal_value, optimal_flow])
def test_sioux_falls(function):
    problem = jaxmcf.read(DATA / "tntp/SiouxFalls/SiouxFalls_net.tntp")
    check_against_differences(replace(problem, cost=replace(problem.cost, fixed_cost=0.5)), function, 0)


@needs_data
def test_tolls_bring_sioux_falls_to_its_system_optimum():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/gradients/tolls.py"))
    assert -1e-5 < example["excess_time_with_tolls"](DATA / "tntp/SiouxFalls/SiouxFalls_net.tntp") < 1e-3


TWO_ROADS = jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], 4)


def test_a_second_derivative_is_refused():
    problem = jaxmcf.Problem(*TWO_ROADS, jaxmcf.BPR([1, 2], 1))
    with pytest.raises(jaxmcf.InputError, match="only first derivatives"):
        jax.jacrev(jax.grad(lambda time: jaxmcf.optimal_value(problem, cost=time)))(jnp.ones(2))


def test_a_traced_value_inside_a_users_function_is_refused():
    def value(weight):
        return jaxmcf.optimal_value(jaxmcf.Problem(*TWO_ROADS, jaxmcf.Convex(lambda load: weight * load**2)))

    assert value(jnp.ones(2)) == pytest.approx(8)
    with pytest.raises(jaxmcf.InputError, match="a value that JAX is tracing"):
        jax.grad(value)(jnp.ones(2))


def test_a_negative_cost_can_be_smoothed():
    """The marginal costs -1 + x and 1 + y agree at 3 and 1. The loop at node 2 pays up to a flow of 2."""
    problem = jaxmcf.Problem(jaxmcf.Network([1, 1, 2], [2, 2, 2]), TWO_ROADS[1], jaxmcf.Linear(1), capacity=9)
    flow = jaxmcf.optimal_flow(problem, cost=jnp.array([-1.0, 1, -2]), smoothing=1.0)
    np.testing.assert_allclose(flow, [3, 1, 2], rtol=1e-3)


@pytest.mark.parametrize("amount", [0.1, 1 / 3, 0.7])
def test_an_amount_that_float32_has_rounded_still_fits_its_capacity(amount):
    problem = jaxmcf.Problem(
        jaxmcf.Network([1], [2]), jaxmcf.Demand([1], [2], amount), jaxmcf.Linear(2), amount
    )
    for name in ("demand", "capacity"):
        assert jaxmcf.optimal_value(problem, **{name: jnp.float32(amount)}) == pytest.approx(2 * amount)
