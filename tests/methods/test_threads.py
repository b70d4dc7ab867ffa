"""The parts of a solve that threads share, each against a plain version of the same."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import jaxmcf
from jaxmcf.generate import planar
from jaxmcf.linalg import algebra
from jaxmcf_kernels.base.arrays import NONE, offsets
from jaxmcf_kernels.cycles.merging import Listed
from jaxmcf_kernels.cycles.search import FoundCycles
from jaxmcf_kernels.elimination import factoring
from jaxmcf_kernels.runtime import host

ORIGINS, KEYS = 12, 40


@pytest.fixture(params=[1, 5])
def cores(request, monkeypatch):
    monkeypatch.setattr(host, "_usable_cores", lambda: request.param)
    monkeypatch.setattr(host, "STEPS_PER_THREAD", 10)
    monkeypatch.setattr(host, "STEPS_PER_PART", 100)
    monkeypatch.setattr(factoring, "STEPS_PER_THREAD", 10)


def random_list(random, keys, origins):
    """Cycle number c has c + 1 arcs in each segment. Some cycles are dropped, and some have no member."""
    own = random.permutation(KEYS)[:25]
    key = np.where(random.random(len(own)) < 0.2, NONE, keys[own])
    first, count = offsets(np.repeat(own + 1, 2)), random.integers(0, 60)
    members = random.integers(0, len(own), count), np.sort(random.choice(origins, count))
    return FoundCycles(key, first, np.zeros(first[-1], np.int32), *np.array(members, np.int32))


@pytest.mark.parametrize("seed", range(10))
def test_merging_gives_the_set_of_all_members(seed, cores):
    random = np.random.default_rng(seed)
    keys = random.integers(1, 2**55, KEYS)
    finds = [
        random_list(random, keys, own) for own in (range(ORIGINS), range(5), range(5, 9), range(8, ORIGINS))
    ]
    listed = Listed(finds)
    by_origin, by_cycle, first_slot = listed.members(listed.distinct, ORIGINS)
    expected = {
        own for found in finds for own in zip(found.key[found.member_cycle], found.member_origin, strict=True)
    }
    expected, key = sorted(own for own in expected if own[0] != NONE), listed.key[listed.distinct]
    assert sorted(key) == sorted({own for own, _ in expected})
    for members, group in ((by_origin, by_origin.origin), (by_cycle, by_cycle.cycle)):
        assert sorted(zip(key[members.cycle], members.origin, strict=True)) == expected
        assert np.repeat(np.arange(len(members.first) - 1), np.diff(members.first)).tolist() == group.tolist()
    starts = offsets(listed.length[listed.distinct][by_origin.cycle])
    assert (by_origin.first_slot.tolist(), first_slot.tolist()) == (
        starts[:-1].tolist(),
        starts[by_origin.first].tolist(),
    )
    assert by_cycle.first_slot.tolist() == starts[np.argsort(by_origin.cycle, kind="stable")].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_a_factorisation_by_subtrees_gives_dijkstras_distances(seed, cores):
    problem = planar(400, 3000, seed=seed)
    network, cost = problem.network, problem.cost.unit_cost
    expected = dijkstra(csr_array((cost, (network.tail_index, network.head_index))))
    found = jaxmcf.Oracle(problem, "cpu", algorithm="elimination").route(cost).distance
    np.testing.assert_allclose(found, expected[problem.origin_index, problem.destination_index], rtol=1e-12)


def test_cholesky_by_tiles_is_numpys_and_has_the_same_bits_on_one_core(cores, monkeypatch):
    monkeypatch.setattr(algebra, "THREADED_ROWS", 100)
    root = np.random.default_rng(0).normal(size=(300, 320))
    matrix = root @ root.T
    shared = algebra.NUMPY.cholesky(np.tril(matrix))
    with host.on_one_core():
        assert np.array_equal(algebra.NUMPY.cholesky(np.tril(matrix)), shared)
    np.testing.assert_allclose(np.triu(shared).T, np.linalg.cholesky(matrix), atol=1e-11)
    matrix[-1, -1] = 0.0
    assert np.isnan(algebra.NUMPY.cholesky(matrix)).all()
