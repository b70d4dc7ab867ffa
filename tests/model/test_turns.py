"""Turn penalties and bans, beside networks that the tests expand by themselves."""

import csv
from dataclasses import replace

import highspy
import jax
import networkx as nx
import numpy as np
import pytest

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.formulation.lowering import lower
from problems import INF, linear, planning
from references import DATA, needs_data, planning_optimum, status_of

DETOUR = linear([(1, 3, 1, INF), (3, 2, 1, INF), (3, 4, 2, INF), (4, 2, 2, INF)], [(1, 2, 100)])
FOLDER = {
    "link.csv": "link_id,from_node_id,to_node_id,vdf_fftt\n1,1,3,1\n2,3,2,1\n3,3,4,2\n4,4,2,2\n",
    "node.csv": "node_id,zone_id\n1,1\n2,2\n3,\n4,\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,100\n",
}


def ways(network):
    """(arc, tail, head) for each direction."""
    forward = list(zip(range(len(network.ids)), network.tail.tolist(), network.head.tolist(), strict=True))
    return forward + [
        (arc, head, tail) for arc, tail, head in forward if network.undirected[arc] and tail != head
    ]


def unlisted_u_turns(network, listed, seed):
    """Their bans, if there are turns. A dead end has none."""
    bans, ids = {}, network.ids.tolist()
    for arc, tail, head in ways(network) if listed and seed % 4 else ():
        onward = [(other, end) for other, start, end in ways(network) if start == head]
        if any(end != tail for _, end in onward):
            bans |= {(ids[arc], ids[other], head): INF for other, end in onward if end == tail}
    return bans | listed


def with_turns(problem, seed):
    random, network = np.random.default_rng(seed), problem.network
    junctions = set(network.nodes[random.random(len(network.nodes)) < 0.6].tolist())
    listed = {
        (network.ids.item(one), network.ids.item(other), node): random.choice([0.5, 1, 4, INF])
        for one, _, node in ways(network)
        for other, start, _ in ways(network)
        if start == node and node in junctions and random.random() < 0.5
    }
    before, after, node = zip(*listed, strict=True) if listed else ((), (), ())
    return replace(
        problem, turns=jaxmcf.Turns(before, after, [*listed.values()], node=node, u_turns=seed % 4 == 0)
    ), unlisted_u_turns(network, listed, seed)


def line_graph(network, listed):
    """Arcs (tail, head, the network's arc or None, penalty). Every node is expanded."""
    arcs, ids = [], network.ids.tolist()
    for way, (arc, tail, head) in enumerate(ways(network)):
        arcs += [(f"from {tail}", f"in {way}", None, 0), (f"in {way}", f"out {way}", arc, 0)]
        arcs += [(f"out {way}", f"to {head}", None, 0)]
        for later, (other, start, _) in enumerate(ways(network)):
            if start == head and head not in network.no_through.tolist():
                arcs.append((f"out {way}", f"in {later}", None, listed.get((ids[arc], ids[other], head), 0)))
    return arcs


def expanded(problem, listed):
    """The same problem with no turns. It must have no undirected edges."""
    tail, head, arc, penalty = zip(*line_graph(problem.network, listed), strict=True)
    own, demand = np.array([-1 if one is None else one for one in arc]), problem.demand
    if problem.objective in ("congestion", "throughput"):
        penalty = np.where(np.array(penalty) < INF, 0, INF)

    def spread(values, others):
        return np.where(own >= 0, np.broadcast_to(values, len(problem.capacity))[own], others)

    ends = [
        [f"{side} {node}" for node in nodes]
        for side, nodes in (("from", demand.origin), ("to", demand.destination))
    ]
    ends[1] = np.where(demand.origin == demand.destination, *ends).tolist()
    cost = problem.cost
    if isinstance(cost, jaxmcf.BPR):
        cost = jaxmcf.BPR(
            spread(cost.free_flow_time, penalty), spread(cost.capacity, INF), spread(cost.alpha, 0)
        )
    else:
        cost = jaxmcf.Linear(spread(cost.unit_cost, penalty))
    classes = problem.classes and {
        name: replace(
            kind,
            toll=spread(np.where(np.isin(problem.network.ids, kind.barred), INF, kind.toll), 0),
            barred=(),
        )
        for name, kind in problem.classes.items()
    }
    return jaxmcf.Problem(
        jaxmcf.Network(tail, head, nodes=[*ends[0], *ends[1]]),
        replace(demand, origin=ends[0], destination=ends[1]),
        cost,
        spread(problem.capacity, INF),
        objective=problem.objective,
        classes=classes,
        background=spread(problem.background, 0),
    ), own


def assert_paths_obey(problem, solution, listed):
    turning, ids = dict.fromkeys(listed, 0.0), problem.network.ids
    for path in solution.paths():
        name = path.commodity >= 0 and problem.classes and problem.demand.user_class[path.commodity]
        for key in zip(ids[list(path.arcs[:-1])], ids[list(path.arcs[1:])], path.nodes[1:], strict=False):
            turning[key] = turning.get(key, 0) + path.flow * (
                problem.classes[name].equivalents if name else 1
            )
    assert all(turning[key] == 0 for key, penalty in listed.items() if penalty == INF)
    found, reported = solution.turn_flows(), {}
    for *key, flow in zip(found.from_id, found.to_id, found.node, found.flow, strict=True):
        reported[tuple(key)] = reported.get(tuple(key), 0) + flow
    if all(path.commodity >= 0 for path in solution.paths()):
        assert reported == pytest.approx({key: turning.get(key, 0) for key in reported}, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_skims_are_the_shortest_paths_on_the_line_graph(seed):
    base = planning(3 * seed)
    problem, listed = with_turns(jaxmcf.Problem(base.network, jaxmcf.Demand([], [], []), base.cost), seed)
    graph, nodes = nx.DiGraph(), problem.network.nodes.tolist()
    graph.add_nodes_from(f"from {node}" for node in nodes)
    for tail, head, arc, penalty in line_graph(problem.network, listed):
        graph.add_edge(tail, head, weight=penalty if arc is None else problem.cost.unit_cost[arc])
    found = jaxmcf.skims(problem, jaxmcf.solve(problem))
    for row, origin in enumerate(nodes):
        distance = nx.single_source_dijkstra_path_length(graph, f"from {origin}")
        expected = [0 if node == origin else distance.get(f"to {node}", INF) for node in nodes]
        np.testing.assert_allclose([found.cost[row], found.time[row]], [expected] * 2, rtol=1e-12)


@pytest.mark.parametrize("seed", range(45))
def test_every_objective_agrees_with_the_lp_of_an_expanded_network(seed, tmp_path):
    base = planning(seed)
    problem, listed = with_turns(replace(base, network=replace(base.network, undirected=False)), seed)
    optimum = planning_optimum(expanded(problem, listed)[0])
    for method in ("auto", ["entropic", "highs", "cycles", "pdcgm", "bundle"][seed % 5]):
        solution = jaxmcf.solve(problem, method, "cpu")
        assert (solution.status, solution.objective) == (
            status_of(optimum),
            pytest.approx(optimum, rel=2e-6, abs=1e-8),
        )
        jaxmcf.save(solution, tmp_path / "saved")
        for own in (solution, jaxmcf.load(tmp_path / "saved", problem)):
            assert jaxmcf.verify(problem, own).ok
            if own.flow is not None:
                assert_paths_obey(problem, own, listed)


def town(seed):
    grid = jaxmcf.generate.grid(4, 4, 40, seed=seed)
    demand = replace(grid.demand, penalty=1e3 * grid.cost.unit_cost.max())
    return jaxmcf.Problem(
        grid.network, demand, jaxmcf.BPR(grid.cost.unit_cost / grid.cost.unit_cost.mean(), grid.capacity)
    )


@pytest.mark.parametrize("seed", range(6))
def test_an_equilibrium_is_that_of_an_expanded_network(seed):
    problem, listed = with_turns(
        replace(town(seed), objective=["equilibrium", "system-optimum"][seed % 2]), seed
    )
    other, own = expanded(problem, listed)
    solution, expected = jaxmcf.solve(problem, tol=1e-11), jaxmcf.solve(other, tol=1e-11)
    assert solution.objective == pytest.approx(expected.objective, rel=1e-9)
    np.testing.assert_allclose(solution.flow, expected.flow[own >= 0], atol=2e-3 * solution.flow.max())
    assert jaxmcf.verify(problem, solution).ok
    assert_paths_obey(problem, solution, listed)


@pytest.mark.parametrize(
    "cost", [jaxmcf.Kleinrock(400), jaxmcf.Conical(1, 50), jaxmcf.Convex(lambda load: load @ load)]
)
def test_a_ban_holds_under_any_cost(cost):
    problem = replace(DETOUR, cost=cost, turns={(1, 2): INF})
    solution = jaxmcf.solve(problem)
    assert solution.flow.tolist() == pytest.approx([100, 0, 100, 100])
    assert jaxmcf.verify(problem, solution).ok


def test_a_banned_turn_is_made_up_for_by_a_u_turn_on_an_undirected_edge():
    problem = linear(
        [("w", "x", 1, INF), ("x", "n", 1, INF), ("x", "e", 2, INF)], [("w", "n", 3)], undirected=True
    )
    solution = jaxmcf.solve(problem := replace(problem, turns=[(1, 2, INF)]))
    assert [path.nodes for path in solution.paths()] == [("w", "x", "e", "x", "n")]
    assert (solution.flow.tolist(), solution.select_link([3]).amount.tolist()) == ([3, 3, 6], [3])
    assert jaxmcf.verify(problem, solution).ok
    assert jaxmcf.solve(replace(problem, turns=[(1, 2, INF), (3, 3, INF)])).status == "infeasible"


def test_only_the_junctions_with_turns_are_expanded():
    assert lower(replace(DETOUR, turns={(1, 2): 1})).form.graph.nodes == 4 + 3  # the three arcs at node 3


def test_verify_refuses_what_ignores_or_misprices_a_turn():
    free, dear, banned = (replace(DETOUR, turns={(1, 2): penalty}) for penalty in (0, 1, INF))
    assert "turn_flows" in jaxmcf.verify(dear, jaxmcf.solve(DETOUR)).failed
    assert "objective" in jaxmcf.verify(dear, jaxmcf.solve(free)).failed
    assert "banned_turns" in jaxmcf.verify(banned, jaxmcf.solve(free)).failed
    assert "lower_bound" in jaxmcf.verify(dear, jaxmcf.solve(banned)).failed
    cheat = jaxmcf.solve(free)
    cheat._routes.by_movement().data[:] = 0  # as if all trips ended at the junction, and began anew
    assert "turn_flows" in jaxmcf.verify(dear, cheat).failed


def test_a_solution_saved_without_turns_still_loads_and_serves_as_a_start(tmp_path):
    problem = replace(DETOUR, turns={(1, 2): INF})
    jaxmcf.save(jaxmcf.solve(DETOUR), tmp_path / "saved")
    with pytest.warns(UserWarning, match="other turns"):
        start = jaxmcf.load(tmp_path / "saved", problem)
    assert (start.flow.tolist(), jaxmcf.verify(problem, start).ok) == ([100, 100, 0, 0], False)
    assert jaxmcf.solve(problem, start=start).objective == 500


def test_the_exported_lp_has_the_turns(tmp_path):
    jaxmcf.write_mps(replace(DETOUR, turns={(1, 2): 1.5}), tmp_path / "lp.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "lp.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(350)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"turns": {(1, 9): 1}}, "turn 0 .*to_id is 9, which is the id of no arc"),
        ({"turns": {(2, 1): 1}}, "2 does not lead onto 1"),
        ({"turns": {(1, 2): -1}}, "penalty is -1"),
        ({"turns": [(1, 2, 1), (1, 2, 2)]}, "turn 1 .*listed already"),
        ({"turns": [1, 2]}, "turns must be"),
        ({"turns": {(1, 2): 1}, "max_hops": 2}, "do not go with"),
        ({"turns": {(1, 2): 1}, "cost": jaxmcf.Linear(-1)}, "turns need a Demand"),
    ],
)
def test_bad_turns_are_named(change, message):
    with pytest.raises(jaxmcf.InputError, match=message):
        replace(DETOUR, **change)


@pytest.fixture
def folder(tmp_path):
    for name, text in FOLDER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("seconds", "nodes", "minutes"), [(600, (1, 3, 4, 2), 5), (90, (1, 3, 2), 3.5), ("", (1, 3, 2), 2)]
)
def test_a_movements_penalty_is_in_seconds(folder, seconds, nodes, minutes):
    (folder / "movement.csv").write_text(
        f"mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,3,1,2,{seconds}\n"
    )
    solution = jaxmcf.solve(problem := jaxmcf.read(folder))
    assert (solution.paths()[0].nodes, jaxmcf.skims(problem, solution)[1, 2]) == (nodes, minutes)


def test_the_command_line_reads_turns_and_writes_their_flows(folder, capsys):
    (folder / "mine.csv").write_text("From ID;To ID;Penalty (min)\n1;2;2,5\n")
    given = [str(folder), "--turns", str(folder / "mine.csv")]
    assert main(["solve", *given, "--out", str(folder / "out"), "--save", str(folder / "saved")]) == 0
    assert "450 of time" in capsys.readouterr().out
    rows = list(csv.DictReader((folder / "out/turns.csv").read_text().splitlines()))
    assert [(row["from_id"], row["to_id"], float(row["flow"])) for row in rows] == [
        ("1", "2", 100),
        ("1", "3", 0),
    ]
    assert main(["verify", str(folder / "saved"), *given]) == 0
    (folder / "mine.csv").write_text("from_id,to_id,penalty\n1,2,inf\n1,4,1\n")
    assert main(["solve", *given]) == 2
    assert "mine.csv, line 3: 1 does not lead onto 4" in capsys.readouterr().err


def test_turns_beside_a_table_of_arcs_count_unless_all_paths_are_asked_for(tmp_path):
    (tmp_path / "arcs.csv").write_text("tail,head,cost\n1,3,1\n3,2,1\n3,4,2\n4,2,2\n")
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1,2,1\n")
    (tmp_path / "turns.csv").write_text("from_id,to_id,penalty\n1,2,inf\n")
    found = [
        jaxmcf.solve(jaxmcf.read(tmp_path / "arcs.csv", all_paths=flag)).objective for flag in (False, True)
    ]
    assert found == [5, 2]


@needs_data
@pytest.mark.filterwarnings("ignore")
def test_taplite_means_a_ban():
    problem = jaxmcf.read(DATA / "gmns/taplite-turn_restriction")
    assert problem.turns.penalty.tolist() == [INF]
    assert "1 banned" in jaxmcf.describe(problem).facts["turns"]
    assert jaxmcf.verify(problem, jaxmcf.solve(problem)).ok


def test_failures_and_gradients_see_the_turns():
    problem = replace(DETOUR, turns={(1, 2): 1.5})
    assert {one.name: one.objective for one in jaxmcf.failures(problem)} == {1: 0, 2: 500, 3: 350, 4: 350}
    with jax.enable_x64():
        slope = jax.grad(lambda amount: jaxmcf.optimal_value(problem, demand=amount))(np.array([100.0]))
    assert slope.tolist() == pytest.approx([3.5])
