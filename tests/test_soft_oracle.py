"""The soft oracle: against sums over walks, finite differences, SciPy's shortest paths, and its own twins."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmcf
from jaxmcf.formulation.lowering import lower
from jaxmcf.oracles.soft import SoftRouting, soft_oracle
from jaxmcf_kernels import device
from jaxmcf_kernels.soft import xla
from jaxmcf_kernels.soft.circuit import Focus
from problems import INF, linear, slow, tangled
from references import incidence, scipy_distances

ALGORITHMS = ["elimination", "bellman-ford"]
NETWORK = jaxmcf.generate.planar(40, 150)  # more origins than one batch has lanes on the host


def oracle_of(problem, algorithm, rounds=None):
    form = lower(problem).form
    return soft_oracle(form, None, algorithm, rounds)


def exact_focus(arcs):
    return Focus(1e9 * np.random.default_rng(0).standard_normal(arcs), np.float64(1e-10))


def with_penalties():
    """NETWORK at costs of a few temperatures, where many pairs are partly unmet."""
    random, pairs = np.random.default_rng(1), len(NETWORK.origin_index)
    cost, penalty = random.uniform(2, 6, len(NETWORK.capacity)), random.choice([6.0, 10.0, INF], pairs)
    problem = replace(NETWORK, demand=replace(NETWORK.demand, penalty=penalty))
    return problem, SoftRouting(cost, np.array(problem.demand.amount, float), penalty)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_pair_splits_over_its_paths_by_the_logit_formula(algorithm):
    arcs = [(0, 1, 1.0, INF), (0, 1, 2.0, INF), (1, 2, 0.5, INF), (0, 2, 3.0, INF)]
    uses = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    cost = np.array([arc[2] for arc in arcs])
    weight, staying = np.exp(-uses @ cost), np.exp(-2.0)
    total = weight.sum() + staying
    oracle = oracle_of(linear(arcs, [(0, 2, 10)]), algorithm)
    loading = oracle.loading(SoftRouting(cost, np.array([10.0]), np.array([2.0])))
    assert loading.value == pytest.approx(-10 * np.log(total), rel=1e-12)
    assert loading.flow == pytest.approx(10 * weight @ uses / total, rel=1e-12)
    assert loading.penalties == pytest.approx(10 * 2 * staying / total, rel=1e-12)


def test_bellman_ford_sums_over_every_walk_of_so_many_arcs_once():
    (problem, routing), rounds = with_penalties(), 9
    network, nodes = problem.network, len(problem.network.nodes)
    step = np.zeros((nodes, nodes))
    np.add.at(step, (network.tail_index, network.head_index), np.exp(-routing.arc_cost))
    walks = sum(np.linalg.matrix_power(step, arcs) for arcs in range(rounds + 1))
    by_pair = walks[problem.origin_index, problem.destination_index] + np.exp(-routing.penalty)
    found = oracle_of(problem, "bellman-ford", rounds).loading(routing).value
    assert found == pytest.approx(-routing.amount @ np.log(by_pair), rel=1e-10)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(6))
def test_the_plain_minimum_is_scipys_and_each_origins_flow_is_conserved(algorithm, seed):
    problem = tangled(seed, 45, 120, 200)
    cost, amount = problem.cost.unit_cost, np.array(problem.demand.amount, float)
    oracle, penalty = oracle_of(problem, algorithm, rounds=45), np.full(len(amount), 7.5)
    expected = amount @ np.minimum(scipy_distances(problem, cost), penalty)
    assert oracle.shortest(cost, amount, penalty) == pytest.approx(expected, rel=1e-12)
    routing = SoftRouting(cost + 2, amount, penalty + 4)
    by_origin, sent = oracle.by_source(routing), amount - oracle.amounts(routing)[1]
    supply = np.zeros((by_origin.shape[0], len(problem.network.nodes)))
    np.add.at(supply, (oracle.form.demand.source, problem.origin_index), sent)
    np.add.at(supply, (oracle.form.demand.source, problem.destination_index), -sent)
    np.testing.assert_allclose((by_origin @ incidence(problem).T).toarray(), supply, atol=1e-10)
    np.testing.assert_allclose(by_origin.sum(axis=0), oracle.loading(routing).flow, rtol=1e-12)


def on_backend(host, backend):
    """The oracle, and a function that gives it an argument."""
    if backend == "cpu":
        return host, lambda arrays: arrays
    return (host.on_device() if backend == "jax" else host.traced()), device.to_device


@pytest.mark.parametrize(
    ("algorithm", "backend"),
    [
        *((algorithm, "cpu") for algorithm in ALGORITHMS),
        ("elimination", "jax"),
        slow("bellman-ford", "jax"),
        slow("elimination", "traced"),
    ],
)
def test_flow_and_covariance_are_the_derivatives_that_finite_differences_give(
    algorithm, backend, monkeypatch
):
    monkeypatch.setattr(xla, "threads_for", lambda _: 2)
    problem, routing = with_penalties()
    host, (cost, amount, penalty), step = oracle_of(problem, algorithm, rounds=8), routing, 1e-5
    oracle, placed = on_backend(host, backend)

    def derivatives(change, growth=0.0):
        up, down = (
            host.loading(SoftRouting(cost + s * change, amount, penalty * (1 + s * growth)))
            for s in (step, -step)
        )
        return (up.value - down.value) / (2 * step), (down.flow - up.flow) / (2 * step)

    arcs, change = np.arange(len(cost), dtype=np.int32), np.random.default_rng(2).standard_normal(len(cost))
    is_chosen = arcs % 9 == 0
    with jax.enable_x64(True):
        loading, tape = oracle.load(*placed((*routing, exact_focus(len(cost)))))
        response = oracle.response(tape, *placed((change, np.float64(0.3))))
        coefficients = placed((arcs, arcs // 9, 2.0 * is_chosen))
        size = int(is_chosen.sum())
        covariance = oracle.covariance(tape, coefficients, placed(np.int64(size)), size)
        product = oracle.operator(tape, coefficients).product(placed(change * is_chosen))
        monkeypatch.setattr(xla, "LEAST_SINGLE_CUT", 0)
        monkeypatch.setattr(xla, "LEAST_SINGLE_VALUES", 0)
        in_float32 = oracle.covariance(tape, coefficients, placed(np.int64(size)), size)
        plain = oracle.shortest(*placed(tuple(routing)))
    assert (loading.value, loading.penalties) == pytest.approx(host.loading(routing)[::2], rel=1e-10)
    assert float(plain) == pytest.approx(host.shortest(*routing), rel=1e-12)
    assert np.asarray(loading.flow) @ change == pytest.approx(derivatives(change)[0], rel=1e-6)
    expected = 4 * np.array([derivatives(1.0 * (arcs == arc))[1][is_chosen] for arc in arcs[is_chosen]])
    tolerance = 1e-6 * expected.max()
    np.testing.assert_allclose(covariance, expected, atol=tolerance)
    np.testing.assert_allclose(in_float32, expected, atol=10 * tolerance)
    assert np.array_equal(in_float32, covariance) == (backend != "jax")
    np.testing.assert_allclose(
        np.asarray(product)[is_chosen], expected @ change[is_chosen] / 4, atol=tolerance
    )
    np.testing.assert_allclose(response, derivatives(change, 0.3)[1], atol=tolerance)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_a_sampled_tape_is_shorter_and_nearly_unbiased(backend, monkeypatch):
    monkeypatch.setattr(xla, "threads_for", lambda _: 2)
    problem, routing = with_penalties()
    oracle, placed = on_backend(oracle_of(problem, "elimination"), backend)
    arcs, random = len(routing.arc_cost), np.random.default_rng(3)
    change = random.standard_normal(arcs)

    def variance_and_terms(focus):
        tape = oracle.load(*placed((*routing, focus)))[1]
        terms = (
            sum(len(own.flow) for own, _ in tape.of_rows)
            if backend == "cpu"
            else sum(int(own.most_used) for own in tape)
        )
        return np.asarray(oracle.response(tape, *placed((change, np.float64(0))))) @ change, terms

    exact, all_terms = variance_and_terms(exact_focus(arcs))
    rough = (Focus(0.2 * random.standard_normal(arcs), np.float64(1e-10)) for _ in range(60))
    variances, terms = np.array([variance_and_terms(focus) for focus in rough]).T
    assert np.mean(variances) == pytest.approx(exact, rel=0.1)
    assert np.ptp(variances) > 0
    assert terms.max() < 0.8 * all_terms
