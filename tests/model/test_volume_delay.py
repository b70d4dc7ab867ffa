"""A user's own volume-delay function, beside the built-in one and SciPy's quadrature."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize

import jaxmcf
from jaxmcf import BPR, Demand, Network, PerArc, Problem, VolumeDelay
from jaxmcf.model.costs.named import FUNCTIONS, defaults

ROADS, TRIPS = Network([1, 1, 1], [2, 2, 2]), Demand([1], [2], 9)
TIME, CAPACITY = np.array([1.0, 2, 3]), np.array([2.0, 3, 4])


def like_bpr(ratio, time):
    return time * (1 + 0.15 * ratio**4)


@pytest.mark.parametrize("objective", ["equilibrium", "system-optimum"])
@pytest.mark.parametrize(
    ("method", "backend"),
    [
        *((method, "cpu") for method in ("cycles", "entropic", "accpm", "pdcgm", "flow-deviation")),
        ("accpm", "jax"),
    ],
)
def test_it_gives_what_the_built_in_function_gives(method, backend, objective):
    plain = Problem(ROADS, TRIPS, BPR(TIME, CAPACITY), objective=objective, background=[1, 0, 0])
    own = replace(plain, cost=PerArc([plain.cost, VolumeDelay(like_bpr, TIME, CAPACITY)], [1, 0, 1]))
    solution = jaxmcf.solve(own, method, backend)
    assert (solution.status, jaxmcf.verify(own, solution).ok) == ("optimal", True)
    assert solution.objective == pytest.approx(jaxmcf.solve(plain, tol=1e-10).objective, rel=2e-6)


def test_its_gradients_are_those_of_the_built_in_function():
    def gradients(cost):
        def value(parameters):
            return jaxmcf.optimal_value(Problem(ROADS, TRIPS, cost), cost=parameters, tol=1e-11)

        found = jax.grad(value)({"free_flow_time": jnp.asarray(TIME), "capacity": jnp.asarray(CAPACITY)})
        return np.array([*found.values()])

    own, plain = gradients(VolumeDelay(like_bpr, TIME, CAPACITY)), gradients(BPR(TIME, CAPACITY))
    np.testing.assert_allclose(own, plain, rtol=1e-4)


@pytest.mark.parametrize("name", ["bpr2", "inrets", "sandag", "qvdf"])
def test_the_equilibrium_under_a_function_with_kinks(name):
    own = {key: np.full(3, value) for key, value in (defaults(name) | {"alpha": 0.9}).items()}
    own |= {"qvdf_duration": np.full(3, 0.7)} if name == "qvdf" else {}
    cost = FUNCTIONS[name](free_flow_time=TIME, capacity=CAPACITY, fixed_cost=0.0, **own)
    problem = pickle.loads(pickle.dumps(Problem(ROADS, TRIPS, cost)))
    solution = jaxmcf.solve(problem, tol=1e-10)
    assert (solution.status, jaxmcf.verify(problem, solution).ok) == ("optimal", True)

    def time(load, arc):
        return cost.function(np.full(3, load / CAPACITY[arc]), TIME)[arc]

    def loads(level):
        return [
            optimize.brentq(lambda x, arc=arc: time(x, arc) - max(level, time(0, arc)), 0, 99)
            for arc in range(3)
        ]

    flow = loads(optimize.brentq(lambda level: sum(loads(level)) - 9, 0, 50))
    kinks = CAPACITY[:, None] * [1, 1 / 0.7]
    expected = sum(integrate.quad(time, 0, flow[arc], arc, points=kinks[arc])[0] for arc in range(3))
    assert solution.objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "objective", "complaint"),
    [
        (lambda ratio, time: time * (2 + jnp.sin(ratio)), None, "must never fall"),
        (lambda ratio, time: time / (2 - ratio), None, "must be finite and >= 0"),
        (lambda ratio, time: time + jnp.maximum(ratio - 2, 0), None, "must rise at capacity"),
        (lambda ratio, time: time * np.exp(ratio), None, "JAX cannot differentiate"),
        (lambda ratio, time: time + jnp.tanh(ratio), "system-optimum", "not convex"),
    ],
)
def test_a_function_that_would_break_the_proof_is_refused(function, objective, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        Problem(ROADS, TRIPS, VolumeDelay(function, TIME, CAPACITY), objective=objective)
