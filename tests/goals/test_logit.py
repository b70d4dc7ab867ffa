"""Logit equilibrium, against dense fixed points."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmcf
from dense_model import ZONES, Walks, fixed_point, solved, town
from jaxmcf import Demand, InputError, Linear, Network, Problem


def by_class(problem):
    return dict(zip(problem.classes or [None], problem.demand.amount.reshape(-1, 4, 4), strict=True))


def loading(problem, flow):
    return sum(
        Walks(problem, name, flow, problem.logit).load(trips) for name, trips in by_class(problem).items()
    )


@pytest.mark.parametrize("seed", range(20))
def test_flows_and_skims_agree_with_a_dense_fixed_point(seed):
    problem = replace(town(seed), logit=(0.7, 1.5, 4.0, 1.0)[seed // 5])
    solution, flow, name = (
        solved(problem),
        fixed_point(lambda flow: loading(problem, flow)),
        [*by_class(problem)][-1],
    )
    np.testing.assert_allclose(solution.flow, flow, atol=1e-6 * flow.sum())
    skims, walks = (
        jaxmcf.skims(problem, solution, ZONES, user_class=name),
        Walks(problem, name, solution.flow, problem.logit),
    )
    is_apart, steeper = ~np.eye(4, dtype=bool), Walks(problem, name, solution.flow, problem.logit + 1e-6)
    np.testing.assert_allclose(skims.logsum[is_apart], walks.logsum[is_apart], rtol=1e-9)
    np.testing.assert_allclose(
        skims.cost[is_apart], (np.log(walks.weight / steeper.weight) / 1e-6)[is_apart], rtol=1e-5
    )
    distance = np.einsum("oa,a,ad->od", walks.before, problem.network.length, walks.after) / walks.weight
    np.testing.assert_allclose(skims.distance[is_apart], distance[is_apart], rtol=1e-9)
    paid = skims.time + skims.toll / (2 if name else 1)
    np.testing.assert_allclose(paid[is_apart], skims.cost[is_apart], rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_select_link_and_zone_count_each_walk_once(seed):
    solution = solved(problem := replace(town(seed), logit=0.7), tol=1e-10)

    def avoiding(*arcs):
        load, amounts = 0, []
        for name, trips in by_class(problem).items():
            every, some = (Walks(problem, name, solution.flow, 0.7, own) for own in ((), arcs))
            amounts.append(trips * np.where(np.eye(4), 1, some.weight / every.weight))
            load = load + some.load(amounts[-1])
        return np.append(load, amounts)

    either, both = avoiding() - avoiding(0, 15), avoiding() - avoiding(0) - avoiding(15) + avoiding(0, 15)
    np.testing.assert_allclose(np.concatenate(solution.select_link([0, 15])), either, atol=1e-8)
    np.testing.assert_allclose(np.concatenate(solution.select_link([0, 15], "all")), both, atol=1e-8)
    mask = np.equal.outer(ZONES, 2)[:, None] | np.equal(ZONES, 2)
    own = sum(
        Walks(problem, name, solution.flow, 0.7).load(trips * mask)
        for name, trips in by_class(problem).items()
    )
    np.testing.assert_allclose(solution.select_zone([2]).flow, own, atol=1e-8)
    paths = solution.paths()
    carried = np.bincount(paths.commodity + 1, paths.flow, len(problem.demand.amount) + 1)[1:]
    np.testing.assert_allclose(
        carried, problem.demand.amount * (problem.origin_index != problem.destination_index)
    )


@pytest.mark.parametrize("path_size", [0, 1, 2.5])
def test_candidate_paths_with_a_path_size(path_size):
    """Two paths share their first arc, which is three quarters of each."""
    network = Network([1, 1, 2, 2], [3, 2, 3, 3], length=[4, 3, 1, 1])
    problem = Problem(
        network,
        Demand([1], [3], 10),
        Linear([4, 3, 1, 2]),
        candidate_paths=3,
        logit=0.01,
        path_size=path_size,
    )
    weight = np.exp(-0.01 * np.array([4, 4, 5])) * np.array([1, 5 / 8, 5 / 8]) ** path_size
    solution = solved(problem)
    np.testing.assert_allclose(solution.flow[[0, 2, 3]], 10 * weight / weight.sum())
    assert jaxmcf.skims(problem, solution).logsum[0, 2] == pytest.approx(-100 * np.log(weight.sum()))


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_candidate_paths_under_congestion_are_chosen_by_their_costs(seed):
    solution = solved(problem := replace(town(seed), candidate_paths=3, logit=0.2), tol=1e-10)
    time, paths = problem.cost.at(solution.flow + problem.background), solution.paths()
    toll = [
        own.toll / own.value_of_time + 0 * time
        for own in (problem.classes or {0: jaxmcf.UserClass()}).values()
    ]
    cost = [(time + toll[problem.class_index[path.commodity]])[list(path.arcs)].sum() for path in paths]
    weight = np.exp(-0.2 * np.array(cost))
    share = weight / np.bincount(paths.commodity, weight)[paths.commodity]
    np.testing.assert_allclose(paths.flow, share * problem.demand.amount[paths.commodity], rtol=1e-8)


def test_a_theta_too_small_is_refused_with_the_least_that_works():
    with pytest.raises(InputError, match="least theta that works is") as refusal:
        jaxmcf.solve(problem := replace(town(0), logit=0.1))
    least = float(re.search(r"works is ([\d.]+),", str(refusal.value))[1])

    def radius(theta):
        weight = np.zeros((6, 6))
        np.add.at(
            weight, (problem.network.tail, problem.network.head), np.exp(-theta * problem.cost.free_flow_time)
        )
        return np.abs(np.linalg.eigvals(weight)).max()

    assert radius(least) < 1 < radius(least - 0.001)
    linear = replace(problem, cost=Linear(problem.cost.free_flow_time), logit=least)
    free = replace(problem, cost=replace(problem.cost, alpha=0), logit=least)
    np.testing.assert_allclose(solved(linear).flow, loading(free, np.zeros(16)), rtol=1e-8)
    with pytest.raises(InputError, match="arc 1 lies on a loop that costs nothing"):
        jaxmcf.solve(Problem(Network([1, 2], [2, 1]), Demand([1], [2], 1), Linear(0), logit=1))


def test_a_large_theta_is_near_the_user_equilibrium():
    np.testing.assert_allclose(
        solved(replace(town(0), logit=3000)).flow, solved(town(0), tol=1e-10).flow, atol=0.02
    )


def test_verify_rejects_the_equilibrium_of_another_theta_and_takes_a_saved_one(tmp_path):
    problem = replace(town(5), logit=1.0)
    jaxmcf.save(solved(problem), tmp_path / "saved.npz")
    assert jaxmcf.verify(problem, saved := jaxmcf.load(tmp_path / "saved.npz", problem)).ok
    assert jaxmcf.solve(problem, start=saved).iterations == 0
    for other in (replace(problem, logit=1.1), town(5)):
        assert "gap" in jaxmcf.verify(problem, jaxmcf.solve(other)).failed
    assert jaxmcf.verify(problem, jaxmcf.solve(problem, max_iterations=1)).ok


def test_closed_arcs_no_path_and_no_demand():
    problem = replace(town(0), logit=1.0)
    assert solved(replace(problem, capacity=np.where(np.arange(16) == 3, 0, np.inf))).flow[3] == 0
    assert not solved(replace(problem, demand=Demand([0], [0], 1))).flow.any()
    cut = replace(problem, capacity=np.where(problem.network.head == 2, 0, np.inf))
    assert (jaxmcf.solve(cut).status, jaxmcf.verify(cut, jaxmcf.solve(cut)).ok) == ("infeasible", True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"logit": 0}, "logit is 0"),
        ({"capacity": 9}, "hard capacities"),
        ({"path_size": 1}, "path_size needs"),
        ({"max_hops": 3}, "hop limit"),
        ({"cost": None, "objective": "throughput"}, "objective throughput"),
    ],
)
def test_what_does_not_go_with_it_is_named(change, message):
    with pytest.raises(InputError, match=message):
        replace(town(0), **{"logit": 1, **change})
    with pytest.raises(InputError, match=r"logit route choice; choose from auto, logit$"):
        jaxmcf.solve(replace(town(0), logit=1), "cycles")


@pytest.mark.parametrize("seed", [0, 5])
def test_gradients_and_bottlenecks_agree_with_differences(seed):
    problem, random = replace(town(seed), logit=1.0), np.random.default_rng(0)
    weight, amount, time = random.normal(size=16), problem.demand.amount, problem.cost.free_flow_time
    steps = 1e-5 * random.normal(size=len(amount)), 1e-5 * random.normal(size=16)
    for function in (
        lambda **own: weight @ jaxmcf.optimal_flow(problem, **own),
        lambda **own: jaxmcf.optimal_value(problem, **own),
    ):
        with jax.enable_x64():
            gradients = jax.grad(
                lambda *own, function=function: function(demand=own[0], cost=own[1]), (0, 1)
            )(amount, time)
            ends = [
                function(demand=amount + sign * steps[0], cost=time + sign * steps[1]) for sign in (1, -1)
            ]
            assert float(ends[0] - ends[1]) / 2 == pytest.approx(
                float(gradients[0] @ steps[0] + gradients[1] @ steps[1]), rel=1e-3
            )
    if seed == 0:
        first = solved(problem, tol=1e-10).bottlenecks()[0]
        costs = (
            replace(problem.cost, capacity=problem.cost.capacity + own * np.eye(16)[first.position])
            for own in (0, 1e-5)
        )
        totals = [
            (flow := solved(replace(problem, cost=own), tol=1e-12).flow) @ own.at(flow) for own in costs
        ]
        assert first.price == pytest.approx((totals[0] - totals[1]) / 1e-5, rel=1e-3)
