import dataclasses
import pickle

import numpy as np
import pytest

from jaxmcf import (
    BPR,
    Bundles,
    Commodities,
    Convex,
    Demand,
    InputError,
    Kleinrock,
    Linear,
    Network,
    Problem,
    SideConstraints,
    generate,
    solve,
)

NETWORK, DEMAND = Network([1, 2], [2, 3]), Demand([1], [3], [1])
FAULTS = {
    r"demand entry 1 .*amount is nan": lambda: Demand([1, 1], [2, 3], [1, np.nan]),
    r"demand entry 0 .*amount is -2": lambda: Demand([1], [2], [-2]),
    r"demand entry 0 .*amount is inf": lambda: Problem(NETWORK, Demand([1], [2], [np.inf]), Linear(1)),
    r"demand entry 1 .*amount is 'many'": lambda: Demand([1, 1], [2, 3], [1, "many"]),
    r"demand entry 0 .*destination 9 is not a node": lambda: Problem(NETWORK, Demand([1], [9], 1), Linear(1)),
    r"demand entry 0 .*origin '1' is not a node": lambda: Problem(NETWORK, Demand(["1"], [2], 1), Linear(1)),
    r"2 origins but 1 destinations": lambda: Demand([1, 2], [2], 1),
    r"arc 1 .*cost is nan": lambda: Linear([1, np.nan]),
    r"cost has shape \(1, 2\)": lambda: Linear([[1, 2]]),
    r"cost has 3 values, not 2": lambda: Problem(NETWORK, DEMAND, Linear([1, 2, 3])),
    r"arc 1 .*alpha is -1": lambda: BPR(1, 1, alpha=[1, -1]),
    r"beta is 1000": lambda: BPR(1, 1, beta=1000),
    r"capacity has 1 values, not 2": lambda: Problem(NETWORK, DEMAND, Kleinrock([1])),
    r"objective is 'equilibrium'": lambda: Problem(NETWORK, DEMAND, Linear(1), objective="equilibrium"),
    r"needs a function": lambda: Convex(3),
    r"give a jaxmcf.Linear": lambda: Problem(NETWORK, DEMAND, [1, 2]),
    r"arc 0 .*capacity is -1": lambda: Problem(NETWORK, DEMAND, Linear(1), [-1, 1]),
    r"capacity is nan": lambda: Problem(NETWORK, DEMAND, Linear(1), np.nan),
    r"arc 1 .*tail is 2.5": lambda: Network([1, 2.5], [2, 3]),
    r"arc 0 .*head is None": lambda: Network([1], [None]),
    r"arc 1 .*id 'a' is used twice": lambda: Network([1, 2], [2, 3], ids=["a", "a"]),
    r"head has 1 labels and tail 2": lambda: Network([1, 2], [2]),
    r"no arcs": lambda: Network([], []),
    r"no_through 7 is not a node": lambda: Network([1], [2], no_through=[7]),
    r"node 2 needs finite coordinates": lambda: Network([1], [2], coordinates={2: (0, np.nan)}),
    r"commodity 1 has a surplus of 1": lambda: Commodities([{1: 2, 2: -1}]),
    r"at node 2 is nan": lambda: Commodities([{1: 2, 2: np.nan}]),
    r"commodity 1 .*9 is not a node": lambda: Problem(NETWORK, Commodities([{}, {1: 1, 9: -1}])),
    r"arc 1 .*commodity 'oil', cost is nan": lambda: Commodities({"oil": {}}, [[1, np.nan]]),
    r"lower is 2.0, which is above upper": lambda: Problem(NETWORK, Commodities([{}], 0, 2, 1)),
    r"upper is for 3 arcs, not 2": lambda: Problem(NETWORK, Commodities([{}], upper=[1, 2, 3])),
    r"bundle 0 .*no arc 2": lambda: Problem(NETWORK, DEMAND, Linear(1), bundles=Bundles([[0, 2]], 1)),
    r"bundle 1 .*an arc twice": lambda: Bundles([[0], [1, 1]], 1),
    r"side constraint 0 .*holds nan": lambda: SideConstraints([[1, np.nan]]),
    r"with a Demand, give on_load": lambda: Problem(
        NETWORK, DEMAND, Linear(1), side_constraints=SideConstraints(on_flow=[[1, 1]])
    ),
    r"nodes is 2": lambda: generate.planar(2, 5),
}


@pytest.mark.parametrize("complaint", FAULTS)
def test_bad_input_is_named(complaint):
    with pytest.raises(InputError, match=complaint):
        FAULTS[complaint]()


def test_labels_keep_their_types():
    network = Network([7, "7", 2**70], np.array([1.0, 7.0, 1.0]))
    assert network.nodes.tolist() == [7, "7", 2**70, 1]
    assert network.head_index.tolist() == [3, 0, 3]


def test_a_problem_cannot_change_under_a_solver():
    cost = np.ones(2)
    problem = Problem(NETWORK, DEMAND, Linear(cost))
    cost[0] = -1
    assert problem.cost.unit_cost[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.capacity[0] = 0
    assert dataclasses.replace(problem, capacity=4).capacity.tolist() == [4, 4]


def test_problems_and_errors_cross_processes():
    problem = pickle.loads(pickle.dumps(generate.grid(3, 3, 5)))
    assert solve(problem).status == "optimal"
    goods = pickle.loads(pickle.dumps(Problem(NETWORK, Commodities([{1: 2, 3: -2}], 1))))
    assert solve(goods).objective == 4
    with pytest.raises(InputError) as caught:
        Linear([np.nan])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "make",
    [lambda seed: generate.planar(30, 150, seed=seed), lambda seed: generate.grid(4, 7, 150, seed=seed)],
)
def test_generated_problems_are_seeded_feasible_and_congested(make):
    problem, again, other = make(1), make(1), make(2)
    assert np.array_equal(problem.capacity, again.capacity)
    assert not np.array_equal(problem.demand.origin, other.demand.origin)
    assert set(problem.network.coordinates) == set(problem.network.nodes.tolist())
    solution = solve(problem)
    assert solution.status == "optimal"
    assert solution.price.max() > 0
