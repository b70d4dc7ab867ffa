"""Sizes, optional supply, and tables of goods, against an LP that is written out here."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxmcf
from jaxmcf import Commodities, InputError, Linear, Network, Problem, SideConstraints

ARCS = "tail,head,cost,capacity\np,t,1,8\nq,t,3,\n"


def goods(seed):
    random = np.random.default_rng(seed)
    tail, head = (
        np.append(np.arange(6), random.integers(6, size=9)),
        np.append((np.arange(6) + 1) % 6, random.integers(6, size=9)),
    )
    supply, marks = [], []
    for _ in range(3):
        nodes, wanted = random.permutation(6).tolist(), random.uniform(1, 3)
        marks.append([[], nodes[:1], nodes[:2]][random.integers(3)])
        supply.append(
            {nodes[0]: wanted * (1.5 if marks[-1] else 0.5), nodes[1]: wanted / 2, nodes[2]: -wanted}
        )
    own = random.uniform(0, 2, (3, 15)) * (seed % 2), 0.0, np.where(random.random((3, 15)) < 0.2, 1.0, np.inf)
    demand = Commodities(supply, *own, size=random.choice([0.5, 1, 3], 3), at_most=marks)
    side = SideConstraints(on_flow=random.uniform(0, 1, (1, 3, 15)), upper=7.0) if seed % 3 == 0 else None
    network = Network(tail, head, nodes=range(6))
    return Problem(
        network, demand, Linear(random.uniform(1, 4, 15)), random.uniform(2, 9, 15), side_constraints=side
    )


def by_lp(problem):
    own, network, side = problem.demand, problem.network, problem.side_constraints
    leaving = np.kron(np.eye(3), np.eye(6)[network.tail_index].T - np.eye(6)[network.head_index].T)
    supply = problem.supply_table.ravel()
    least = supply * np.ravel([[node not in nodes for node in range(6)] for nodes in own.at_most.values()])
    rows = [np.kron(own.size, np.eye(15)), leaving, -leaving, *([side.on_flow.toarray()] if side else [])]
    most = [problem.capacity, supply + 1e-12, 1e-12 - least, *([side.upper] if side else [])]
    bounds = [(0, upper) for upper in own.upper.ravel()]
    return linprog(
        (own.cost + problem.cost.unit_cost).ravel(), np.vstack(rows), np.concatenate(most), bounds=bounds
    ).fun


def solved(problem, method="auto"):
    solution = jaxmcf.solve(problem, method)
    assert jaxmcf.verify(problem, solution).failed == []
    return solution


@pytest.mark.parametrize("seed", range(24))
def test_sizes_and_optional_supply_agree_with_the_lp(seed):
    optimum = by_lp(problem := pickle.loads(pickle.dumps(goods(seed))) if seed == 1 else goods(seed))
    for method in ("auto", ("bundle", "pdcgm", "primal-partitioning")[seed // 3 % 3]):
        solution = solved(problem, method)
        assert solution.objective == (np.inf if optimum is None else pytest.approx(optimum, rel=2e-6))
    if optimum is not None:
        paths, units = solution.paths(), solution.flow_by_commodity().toarray()
        np.testing.assert_allclose(problem.demand.size @ units, solution.flow, atol=1e-9)
        carried = np.bincount(
            paths.commodity, paths.flow * [path.origin != path.destination for path in paths]
        )
        np.testing.assert_allclose(carried, solution.supplied().clip(0).sum(1), rtol=1e-6)
    if problem.side_constraints is None:
        assert solved(replace(problem, objective="congestion")).status in ("optimal", "infeasible")


def test_verify_rejects_the_optimum_of_other_sizes_and_marks():
    network = Network(["p", "q"], ["t", "t"])
    supply = {"ore": {"p": 10, "q": 10, "t": -10}}
    problem = Problem(network, Commodities(supply, size=2, at_most=True), Linear([1, 3]), [8, np.inf])
    assert solved(problem).objective == pytest.approx(4 + 18)
    for change in ({"size": 1}, {"at_most": {"ore": ["p"]}}):
        other = replace(problem, demand=replace(problem.demand, **change))
        assert not jaxmcf.verify(problem, solved(other))
        assert not jaxmcf.verify(other, solved(problem))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "surplus of 2.*at_most"),
        ({"at_most": {"ore": ["t"]}}, "at_most marks 't'"),
        ({"at_most": {"oil": True}}, "names 'oil'"),
        ({"at_most": True, "size": 0}, "size is 0"),
        ({"at_most": True, "size": [1, 2]}, "size has 2 entries"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Commodities({"ore": {"p": 3, "t": -1}}, **arguments)


TWO = "commodity,node,supply,size\nore,p,4,2\nore,q,2,\nore,t,-6,\nfine fruit,q,1,\nfine fruit,t,-1,\n"


@pytest.mark.parametrize(
    ("arcs", "supplies", "optimum"),
    [
        (ARCS, "node,demand\np,-8\nq,-2\nt,10\n", 14),
        (ARCS, "Node;Supply;Demand;At most\np;9,5;;yes\nq;9,5;;yes\nt;;10;\n", 14),
        (ARCS, TWO, 4 + 6 + 3),
        ("tail,head,cost,Cost fine fruit\np,t,1,\nq,t,3,7\n", TWO, 4 + 6 + 7),
        ("tail,head,cost_ore,cost_fine_fruit,upper_ore\np,t,1,,\nq,t,3,,\nq,t,2,5,1\n", TWO, 4 + 5 + 5),
        ("commodity,from,to,cost,capacity\nore,p,t,1,8\nore,q,t,3,5\nfine fruit,q,t,2,5\n", TWO, 4 + 6 + 2),
        ("commodity,from,to,cost,capacity\nore,p,t,1,8\nore,q,t,3,4\nfine fruit,q,t,2,4\n", TWO, np.inf),
        ("commodity,from,to,cost,upper\nore,p,t,1,4\nore,q,t,3,2\nfine fruit,q,t,2,1\n", TWO, 4 + 6 + 2),
    ],
)
def test_tables_and_frames_of_goods(write, tmp_path, arcs, supplies, optimum):
    file = write({"arcs.csv": arcs, "supplies.csv": supplies})
    assert solved(jaxmcf.read(file)).objective == pytest.approx(optimum)
    style = {"sep": ";", "decimal": ","} if ";" in supplies else {}
    frames = pd.read_csv(file), pd.read_csv(file.with_name("supplies.csv"), **style)
    assert solved(jaxmcf.convert.from_pandas(*frames)).objective == pytest.approx(optimum)


def test_a_table_of_nodes_may_hold_the_supplies(write, tmp_path):
    problem = jaxmcf.read(
        write({"arcs.csv": ARCS, "nodes.csv": "node,x,y,supply,at_most\np,0,0,9,1\nq,0,1,9,1\nt,1,1,-10,0\n"})
    )
    jaxmcf.write_results(problem, solved(problem), tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/supplied.csv").used.tolist() == pytest.approx([8, 2])


@pytest.mark.parametrize(
    ("arcs", "supplies", "message"),
    [
        (ARCS, "node,supply\np,1\nz,-1\n", r"supplies.csv.*3.*'z'"),
        (ARCS, "node,supply\np,2\nt,-1\n", r"supplies.csv.*2.*surplus"),
        (ARCS, "node,supply,at_most\np,2,5\nt,-1,\n", r"supplies.csv.*2.*at_most is '5'"),
        (ARCS, "node,supply,size\np,1,2\nt,-1,3\n", r"supplies.csv.*3.*size"),
        (ARCS, "node,supply,period\np,1,1\nt,-1,2\n", "'period' is not applied"),
        ("tail,head,cost,cost_oar\np,t,1,2\nq,t,3,4\n", TWO, "'cost_oar'"),
        (
            "commodity,from,to,cost,capacity\nore,q,t,3,5\nfine fruit,q,t,2,4\n",
            TWO,
            r"arcs.csv.*3.*same in all rows",
        ),
        ("commodity,from,to,cost\nore,q,t,3\noil,q,t,2\n", TWO, r"arcs.csv.*3.*'oil'"),
    ],
)
def test_faulty_tables_are_named(write, arcs, supplies, message):
    with pytest.raises(InputError, match=message):
        jaxmcf.read(write({"arcs.csv": arcs, "supplies.csv": supplies}))


def test_bottlenecks_list_priced_side_constraints_and_bundles():
    network, ore = Network([1, 1, 1], [2, 2, 2]), Commodities([{1: 10, 2: -10}])
    side = SideConstraints([[2, 0, 0], [1, 1, 1]], upper=[4, 50], names=["CO2", "loose"])
    problem = Problem(
        network, ore, Linear([1, 2, 9]), bundles=jaxmcf.Bundles([[1]], 3), side_constraints=side
    )
    found = [(one.kind, one.name, one.price, one.load) for one in solved(problem).bottlenecks()]
    assert found == [("bundle", 1, 7, 3), ("side constraint", "CO2", 4, 4)]


@pytest.mark.parametrize("seed", [1, 5, 7])
def test_gradients_for_costs_and_supplies_agree_with_differences(seed):
    problem = replace(goods(seed), capacity=4 * goods(seed).capacity)
    cost, supply, random = problem.demand.cost, problem.supply_table, np.random.default_rng(0)
    steps = 1e-5 * random.normal(size=cost.shape), 1e-5 * supply * random.normal(size=(3, 1))
    with jax.enable_x64():
        value = jax.value_and_grad(
            lambda *own: jaxmcf.optimal_value(problem, cost=own[0], demand=own[1]), (0, 1)
        )
        before, gradients = value(cost, supply)
        after = [value(cost + steps[0], supply)[0], value(cost, supply + steps[1])[0]]
        for later, gradient, step in zip(after, gradients, steps, strict=True):
            assert float(later - before) == pytest.approx(np.sum(np.asarray(gradient) * step), rel=1e-4)
