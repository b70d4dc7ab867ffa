"""The soft oracle on both backends: against a dense inverse, finite differences, and SciPy's distances."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxmcf
from jaxmcf.formulation.lowering import lower
from jaxmcf.oracles import soft_jax
from jaxmcf.oracles.soft import HostSoftOracle, SoftRouting
from jaxmcf_kernels.blocks import hessian, plan, semirings, walk_router
from jaxmcf_kernels.elimination import analysis
from jaxmcf_kernels.runtime import device
from jaxmcf_kernels.soft.circuit import Focus, Sampling
from problems import INF, linear, slow, tangled
from references import incidence, scipy_distances

ALGORITHMS = ["elimination", "bellman-ford"]
ORACLES = [(backend, algorithm) for backend in ("cpu", "jax") for algorithm in ALGORITHMS]
every_oracle = pytest.mark.parametrize(("backend", "algorithm"), ORACLES)
NETWORK = jaxmcf.generate.planar(40, 150)  # more origins than one batch has lanes on the host


@pytest.fixture(autouse=True)
def several_stages(monkeypatch):
    """A graph as small as these would otherwise be one front."""
    monkeypatch.setattr(plan, "STAGE_TERMS", 5000)


def oracle_of(problem, backend, algorithm, rounds=150):
    """The oracle, its flows in detail, and a function that gives it an argument."""
    form = lower(problem).form
    if backend == "cpu":
        host = HostSoftOracle(form, None, algorithm, rounds)
        return host, host.detail, lambda arrays: arrays
    on_device = soft_jax.device_oracle(form, None, algorithm)
    return on_device.compiled, on_device.detail, device.to_device


def exact_focus(arcs):
    return Focus(1e9 * np.random.default_rng(0).standard_normal(arcs), np.float64(1e-10))


def with_penalties():
    """NETWORK at costs of a few temperatures, where loops carry flow and many pairs are partly unmet."""
    random, pairs = np.random.default_rng(1), len(NETWORK.origin_index)
    cost, penalty = random.uniform(1.5, 5, len(NETWORK.capacity)), random.choice([6.0, 10.0, INF], pairs)
    problem = replace(NETWORK, demand=replace(NETWORK.demand, penalty=penalty))
    return problem, SoftRouting(cost, np.array(problem.demand.amount, float), penalty)


def by_inverse(problem, routing):
    """The value and the arcs' flows, from the weights of all walks: the inverse of `I - W`."""
    network, weight = problem.network, np.exp(-routing.arc_cost)
    tail, head, origin, end = (
        network.tail_index,
        network.head_index,
        problem.origin_index,
        problem.destination_index,
    )
    step = np.zeros((len(network.nodes),) * 2)
    np.add.at(step, (tail, head), weight)
    walks = np.linalg.inv(np.eye(len(step)) - step)
    total, amount = walks[origin, end] + np.exp(-routing.penalty), routing.amount * (origin != end)
    return -amount @ np.log(total), weight * (
        (amount / total) @ (walks[origin][:, tail] * walks[head][:, end].T)
    )


def covariance_by_inverse(problem, routing, change, growth=0.0, step=1e-5):
    cost, amount, penalty = routing
    up, down = (
        by_inverse(problem, SoftRouting(cost + s * change, amount, penalty * (1 + s * growth)))[1]
        for s in (step, -step)
    )
    return (down - up) / (2 * step)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_pair_splits_over_its_paths_by_the_logit_formula(algorithm):
    arcs = [(0, 1, 1.0, INF), (0, 1, 2.0, INF), (1, 2, 0.5, INF), (0, 2, 3.0, INF)]
    uses = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    cost = np.array([arc[2] for arc in arcs])
    weight, staying = np.exp(-uses @ cost), np.exp(-2.0)
    total = weight.sum() + staying
    detail = oracle_of(linear(arcs, [(0, 2, 10)]), "cpu", algorithm)[1]
    loading = detail.loading(SoftRouting(cost, np.array([10.0]), np.array([2.0])))
    assert loading.value == pytest.approx(-10 * np.log(total), rel=1e-12)
    assert loading.flow == pytest.approx(10 * weight @ uses / total, rel=1e-12)
    assert loading.penalties == pytest.approx(10 * 2 * staying / total, rel=1e-12)


def assert_loads_like_the_inverse(problem, routing, backend, algorithm):
    loading, (value, flow) = (
        oracle_of(problem, backend, algorithm)[1].loading(routing),
        by_inverse(problem, routing),
    )
    assert loading.value == pytest.approx(value, rel=1e-10)
    np.testing.assert_allclose(loading.flow, flow, atol=1e-9 * flow.max())


@every_oracle
def test_the_loading_is_over_all_walks(backend, algorithm):
    assert_loads_like_the_inverse(*with_penalties(), backend, algorithm)


@pytest.mark.parametrize(("backend", "seeds"), [("cpu", 30), ("jax", 1), slow("jax", 10)])
def test_no_elimination_order_changes_the_walks(backend, seeds, monkeypatch):
    """These graphs have self-loops, parallel and closed arcs, and pairs with no path."""
    for seed in range(seeds):
        problem, random = tangled(seed, 25, 70, 60), np.random.default_rng(seed)
        problem = replace(problem, network=replace(problem.network, no_through=[]))
        monkeypatch.setattr(
            analysis, "ranks", lambda first, _, own=random: own.permutation(len(first) - 1).astype(np.int32)
        )
        tail, amount = problem.network.tail_index, np.array(problem.demand.amount, float)
        cost = 0.3 + np.log(np.bincount(tail)[tail]) + problem.cost.unit_cost / 4
        assert_loads_like_the_inverse(
            problem, SoftRouting(cost, amount, 0 * amount + 9), backend, "elimination"
        )


def test_the_hosts_bellman_ford_sums_over_every_walk_of_so_many_arcs_once():
    (problem, routing), rounds = with_penalties(), 9
    network, nodes = problem.network, len(problem.network.nodes)
    step = np.zeros((nodes, nodes))
    np.add.at(step, (network.tail_index, network.head_index), np.exp(-routing.arc_cost))
    walks = sum(np.linalg.matrix_power(step, arcs) for arcs in range(rounds + 1))
    by_pair = walks[problem.origin_index, problem.destination_index] + np.exp(-routing.penalty)
    found = oracle_of(problem, "cpu", "bellman-ford", rounds)[1].loading(routing).value
    assert found == pytest.approx(-routing.amount @ np.log(by_pair), rel=1e-10)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_walks_whose_weights_have_no_finite_sum_give_nan(algorithm):
    problem, routing = with_penalties()
    detail = oracle_of(problem, "jax", algorithm)[1]
    assert np.isnan(detail.loading(routing._replace(arc_cost=routing.arc_cost / 10)).value)


def assert_conserved(problem, detail, routing):
    by_origin, sent = detail.by_source(routing), routing.amount - detail.amounts(routing)[1]
    supply = np.zeros((by_origin.shape[0], len(problem.network.nodes)))
    np.add.at(supply, (detail.form.demand.source, problem.origin_index), sent)
    np.add.at(supply, (detail.form.demand.source, problem.destination_index), -sent)
    np.testing.assert_allclose((by_origin @ incidence(problem).T).toarray(), supply, atol=1e-10 * sent.max())
    np.testing.assert_allclose(by_origin.sum(axis=0), detail.loading(routing).flow, rtol=1e-12)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("backend", "seed"), [*(("cpu", seed) for seed in range(6)), slow("jax", 0)])
def test_the_plain_minimum_is_scipys_and_each_origins_flow_is_conserved(backend, algorithm, seed):
    problem = tangled(seed, 45, 120, 200)
    cost, amount = problem.cost.unit_cost, np.array(problem.demand.amount, float)
    (oracle, detail, placed), penalty = oracle_of(problem, backend, algorithm, 45), np.full(len(amount), 7.5)
    expected = amount @ np.minimum(scipy_distances(problem, cost), penalty)
    assert float(oracle.shortest(*placed((cost, amount, penalty)))) == pytest.approx(expected, rel=1e-12)
    assert_conserved(problem, detail, SoftRouting(cost + 3, amount, penalty + 6))


@every_oracle
@pytest.mark.parametrize("scale", [1e6, 1e12, 1e30])
def test_flow_is_conserved_at_any_temperature(backend, algorithm, scale):
    """Whole multiples of the scale tie often, and the ties are within a few temperatures."""
    (problem, routing), random = with_penalties(), np.random.default_rng(4)
    cost = scale * random.integers(1, 3, len(routing.arc_cost)) + routing.arc_cost
    assert_conserved(
        problem,
        oracle_of(problem, backend, algorithm)[1],
        SoftRouting(cost, routing.amount, INF + routing.amount),
    )


@pytest.fixture(params=["roomy", "tight"])
def memory(request, monkeypatch):
    """With little of it, origins and pairs go in batches, a tape keeps none, and a CPU's sums are loops."""
    if request.param == "tight":
        monkeypatch.setattr(soft_jax, "common_memory", lambda: 2**17)
        monkeypatch.setattr(semirings, "CPU_STORED_TERMS", 0)
        monkeypatch.setattr(walk_router, "EXACT_WORK", INF)
        monkeypatch.setattr(hessian, "LEAST_PART", 20)
    return request.param


@pytest.mark.parametrize(
    ("backend", "algorithm", "memory"),
    [
        *(("cpu", algorithm, "roomy") for algorithm in ALGORITHMS),
        ("jax", "elimination", "tight"),
        slow("jax", "elimination", "roomy"),
        ("jax", "bellman-ford", "roomy"),
    ],
    indirect=["memory"],
)
def test_the_covariance_is_the_derivative_of_the_inverses_flow(backend, algorithm, memory):
    problem, routing = with_penalties()
    oracle, detail, placed = oracle_of(problem, backend, algorithm, 40)
    arcs, change = (
        np.arange(len(routing.arc_cost), dtype=np.int32),
        np.random.default_rng(2).standard_normal(len(routing.arc_cost)),
    )
    # Each column is an arc, counted twice, plus the next arc.
    arc = np.column_stack((arcs[:-1:13], arcs[1::13])).ravel()
    column, value = np.arange(len(arc), dtype=np.int32) // 2, np.tile([2.0, 1.0], len(arc) // 2)
    by_arc = np.zeros((len(arcs), len(arc) // 2))
    by_arc[arc, column] = value
    if backend == "jax":
        oracle = oracle._replace(most_entries=(len(arc),))
        assert (len(oracle.router.batches.origin) > 1) == (memory != "roomy")
    with jax.enable_x64(True):
        loading, tape = oracle.load(*placed((*routing, exact_focus(len(arcs)))))
        response = oracle.response(tape, *placed((change, np.float64(0.3))))
        matrix = oracle.covariance(tape, placed((arc, column, value)), len(arc) // 2, None).matrix
        plain = oracle.shortest(*placed(tuple(routing)))
    expected = np.array([covariance_by_inverse(problem, routing, own) for own in by_arc.T]) @ by_arc
    np.testing.assert_allclose(loading.flow, by_inverse(problem, routing)[1], atol=1e-8)
    np.testing.assert_allclose(matrix, expected, atol=1e-6 * expected.max())
    np.testing.assert_allclose(
        response, covariance_by_inverse(problem, routing, change, 0.3), atol=1e-6 * expected.max()
    )
    distance = scipy_distances(problem, routing.arc_cost)
    assert float(plain) == pytest.approx(routing.amount @ np.minimum(distance, routing.penalty), rel=1e-12)
    assert_conserved(problem, detail, routing)


def test_a_sampled_tape_is_shorter_and_nearly_unbiased():
    problem, routing = with_penalties()
    oracle, arcs, random = (
        oracle_of(problem, "cpu", "elimination")[0],
        len(routing.arc_cost),
        np.random.default_rng(3),
    )
    change = random.standard_normal(arcs)

    def variance_and_terms(focus):
        tape = oracle.load(*routing, focus)[1]
        return oracle.response(tape, change, 0.0) @ change, sum(len(own.flow) for own, _ in tape.of_rows)

    exact, all_terms = variance_and_terms(exact_focus(arcs))
    rough = (Focus(0.2 * random.standard_normal(arcs), np.float64(1e-10)) for _ in range(60))
    variances, terms = np.array([variance_and_terms(focus) for focus in rough]).T
    assert np.mean(variances) == pytest.approx(exact, rel=0.1)
    assert np.ptp(variances) > 0
    assert terms.max() < 0.8 * all_terms


def test_a_devices_sample_is_close_in_every_direction_once_it_has_probes(monkeypatch):
    monkeypatch.setattr(walk_router, "EXACT_WORK", 0)
    problem, routing = with_penalties()
    routing = SoftRouting(4 * routing.arc_cost, routing.amount, 4 * routing.penalty)
    oracle, _, placed = oracle_of(problem, "jax", "elimination")
    flow = by_inverse(problem, routing)[1]
    arc = np.argsort(-flow)[:100].astype(np.int32)
    coefficients, probes = (
        placed((arc, np.arange(100, dtype=np.int32), np.ones(100))),
        np.zeros((3, len(flow))),
    )
    exact = np.array(
        [covariance_by_inverse(problem, routing, 1.0 * (np.arange(len(flow)) == one))[arc] for one in arc]
    )
    tape, damping, spreads = oracle.load(*placed(tuple(routing)), None)[1], np.diag(1e-5 * flow[arc]), []
    for seed in range(8):
        matrix, _, probes = oracle.covariance(
            tape, coefficients, 100, Sampling(probes, np.int64(seed), 0 * flow, np.float64(0))
        )
        ratios = scipy.linalg.eigvalsh(np.asarray(matrix) + damping, exact + damping)
        spreads.append(ratios[-1] / ratios[0])
    assert 1.01 < np.median(spreads[1:]) < 4, spreads
