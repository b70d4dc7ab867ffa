"""Candidate paths and hop limits."""

from dataclasses import replace
from itertools import islice

import highspy
import jax
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.paths import Paths
from jaxmcf.verification.restrictions import path_checks
from jaxmcf_kernels.paths.path_lists import spelled_out
from path_lp import assert_solved, restricted, small
from problems import INF, linear, slow
from references import DATA, needs_data

# The more arcs a path has, the less it costs.
LADDER = linear(
    [("a", "b", 1, 1), ("b", "c", 1, 9), ("c", "d", 1, 9), ("a", "c", 5, 1), ("a", "d", 20, 9)],
    [("a", "d", 3)],
)
SHORT = {("a", "d"): [["a", "c", "d"], ["a", "d"]]}


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "entropic",
        "accpm",
        "bundle",
        "pdcgm",
        "dantzig-wolfe",
        "highs",
        "primal-partitioning",
    ],
)
@pytest.mark.parametrize(
    "limit", [{"max_hops": 2}, {"candidate_paths": SHORT}, {"candidate_paths": 3, "max_hops": 2}]
)
def test_every_method_keeps_to_them(method, limit):
    solution = jaxmcf.solve(problem := replace(LADDER, **limit), method)
    assert_solved(problem, solution, 46)
    assert [path.nodes for path in solution.paths()] == [("a", "d"), ("a", "c", "d")]


@pytest.mark.parametrize("method", ["auto", "entropic", "dantzig-wolfe"])
@pytest.mark.parametrize("seed", range(72))
def test_linear_objectives_agree_with_highs(seed, method):
    problem, lp = restricted(small(seed), seed)
    assert_solved(problem, jaxmcf.solve(problem, method), lp.optimum())


@pytest.mark.parametrize("objective", [None, slow("throughput"), slow("fairness")])
def test_lists_run_on_a_device(objective):
    problem = replace(jaxmcf.generate.grid(3, 3, 30), candidate_paths=6, objective=objective)
    problem = replace(problem, capacity=problem.capacity / (2 if objective else 1))
    on_device = jaxmcf.solve(problem, "entropic", "jax")
    assert on_device.backend == "jax"
    assert_solved(problem, on_device, jaxmcf.solve(problem, backend="cpu").objective)


@pytest.mark.parametrize("method", ["auto", "entropic"])
@pytest.mark.parametrize("seed", range(0, 72, 3))
def test_under_convex_costs_no_allowed_path_gains_by_highs(seed, method):
    base = small(seed)
    time, objective = np.minimum(base.cost.unit_cost, 99), [None, "system-optimum", None][seed // 12 % 3]
    is_delay, room = seed // 12 % 3 == 2, 60 + 10 * time
    cost = jaxmcf.Kleinrock(room) if is_delay else jaxmcf.BPR(time, 3, 1, 2)
    problem, lp = restricted(
        replace(base, cost=cost, capacity=None, bundles=None, background=0, objective=objective), seed
    )
    solution = jaxmcf.solve(problem, method)
    assert jaxmcf.verify(problem, solution).ok
    assert solution.status == ("infeasible" if lp.linear(time) == INF else "optimal")
    if (flow := solution.flow) is not None:
        marginal = (
            room / (room - flow) ** 2 if is_delay else time * (1 + (3 if objective else 1) * (flow / 3) ** 2)
        )
        value = (
            (flow / (room - flow)).sum()
            if is_delay
            else time @ (flow + (3 if objective else 1) * flow**3 / 27)
        )
        assert solution.objective - value + marginal @ flow == pytest.approx(
            lp.linear(marginal), rel=1e-5, abs=1e-9
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_k_cheapest_are_those_of_networkx(seed):
    problem = replace(jaxmcf.generate.planar(40, 60, seed=seed), candidate_paths=12)
    network, cost, lists, graph = problem.network, problem.cost.unit_cost, path_lists(problem), nx.DiGraph()
    graph.add_weighted_edges_from(zip(network.tail, network.head, cost, strict=True))
    for entry, ends in enumerate(zip(problem.demand.origin, problem.demand.destination, strict=True)):
        first, arcs = spelled_out(lists, np.arange(*lists.first[entry : entry + 2]))
        theirs = islice(nx.shortest_simple_paths(graph, *ends, "weight"), 12)
        assert np.add.reduceat(cost[arcs], first[:-1]).tolist() == [
            nx.path_weight(graph, path, "weight") for path in theirs
        ]


@pytest.mark.parametrize("limit", [{"max_hops": 2}, {"candidate_paths": SHORT}])
def test_the_exported_lp_has_the_same_optimum(tmp_path, limit):
    jaxmcf.write_mps(replace(LADDER, bundles=jaxmcf.Bundles([[2, 3]], 1), **limit), tmp_path / "lp.mps")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "lp.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(0.5 * 6 + 2.5 * 20)


def test_every_way_of_listing_paths():
    used = jaxmcf.solve(replace(LADDER, max_hops=2)).paths()
    for given in (
        used,
        list(used),
        SHORT[("a", "d")],
        jaxmcf.CandidatePaths(["a"] * 2, ["d"] * 2, arcs=[[4, 3], [5]]),
    ):
        assert jaxmcf.solve(replace(LADDER, candidate_paths=given)).objective == pytest.approx(46)


def test_a_path_by_its_nodes_may_take_any_parallel_arc():
    problem = replace(linear([(1, 2, 1, 1), (1, 2, 3, 5)], [(1, 2, 2)]), candidate_paths=[[1, 2]])
    assert_solved(problem, jaxmcf.solve(problem), 4)


@pytest.mark.parametrize(
    ("limit", "complaint"),
    [
        ({"max_hops": 0}, "whole number >= 1"),
        ({"max_hops": 1.5}, "whole number >= 1"),
        ({"candidate_paths": 0}, "whole number from 1 to 1000"),
        ({"candidate_paths": "paths.csv"}, "a file to jaxmcf.read"),
        ({"candidate_paths": [["a", "d"], ["a", "b", "d"]]}, "path 1 .*no arc runs from 'b' to 'd'"),
        ({"candidate_paths": {("a", "d"): [["a", "c"]]}}, "ends at 'c', not at 'd'"),
        ({"candidate_paths": {("a", "d"): [[4, 3]]}}, "must begin with the origin"),
        ({"candidate_paths": jaxmcf.CandidatePaths(["a"], ["d"], arcs=[[1, 3]])}, "id 3 leaves the node 'b'"),
        (
            {"candidate_paths": SHORT, "network": replace(LADDER.network, no_through=["c"])},
            "no route may cross",
        ),
        ({"max_hops": 2, "cost": jaxmcf.Linear(-1)}, "no negative cost"),
    ],
)
def test_bad_limits_are_refused(limit, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        replace(LADDER, **limit)


def test_a_pair_with_no_allowed_path_is_named():
    problem = replace(LADDER, demand=jaxmcf.Demand(["b"], ["d"], 1), max_hops=1)
    assert "no path that they may take: b -> d" in jaxmcf.solve(problem).message
    assert jaxmcf.describe(problem).warnings[-1] == "pairs with no path: b -> d"


def test_verify_sees_a_path_that_is_not_allowed():
    free = jaxmcf.solve(LADDER)
    assert "max_hops" in jaxmcf.verify(replace(LADDER, max_hops=2), free).failed
    assert "candidates" in jaxmcf.verify(replace(LADDER, candidate_paths=SHORT), free).failed
    assert "lower_bound" in jaxmcf.verify(LADDER, jaxmcf.solve(replace(LADDER, max_hops=2))).failed


def test_a_saved_solution_keeps_its_paths(tmp_path):
    # From the flows alone, the two long halves could be joined into one path of four arcs.
    arcs = [(1, 2, 0, 2), (2, 3, 0, 2), (1, 3, 1, 9), (3, 4, 0, 2), (4, 5, 0, 2), (3, 5, 1, 9)]
    problem = replace(linear(arcs, [(1, 5, 3)]), max_hops=3)
    jaxmcf.save(solution := jaxmcf.solve(problem), tmp_path / "saved.npz")
    loaded = jaxmcf.load(tmp_path / "saved.npz", problem)
    assert_solved(problem, loaded, 3)
    assert list(loaded.paths()) == list(solution.paths())


@pytest.mark.parametrize("limit", [{"max_hops": 2}, {"candidate_paths": SHORT}])
def test_gradients_keep_to_them(limit):
    problem = replace(LADDER, **limit)
    with jax.enable_x64(True):
        of_value = jax.grad(lambda amount: jaxmcf.optimal_value(replace(problem, capacity=9), demand=amount))(
            3.0
        )
        of_flow = jax.grad(lambda amount: jaxmcf.optimal_flow(problem, demand=amount, smoothing=0.1)[4])(3.0)
    assert (of_value, of_flow) == pytest.approx((6, 1), rel=1e-4)


def test_the_command_line_reads_its_own_paths(tmp_path, capsys):
    (tmp_path / "arcs.csv").write_text("tail,head,cost,capacity\nNew York,b,1,9\nb,d,1,9\nNew York,d,5,9\n")
    (tmp_path / "demand.csv").write_text("origin,destination,demand\nNew York,d,2\n")
    command, listed = ["solve", str(tmp_path / "arcs.csv"), "--json"], tmp_path / "out/paths.csv"
    assert main([*command, "--max-hops", "1", "--out", str(listed.parent), "--write", "paths"]) == 0
    assert main([*command, "--candidate-paths", str(listed)]) == 0
    listed.write_text("origin,destination,nodes\nNew York,d,New York d\n")
    assert (
        main([*command, "--candidate-paths", str(listed)]) == main([*command, "--candidate-paths", "1"]) == 0
    )
    assert [line.split(", ")[1] for line in capsys.readouterr().out.splitlines()] == [
        '"objective": 10.0'
    ] * 3 + ['"objective": 4.0']
    listed.write_text("origin,destination,nodes\nNew York,d,New York d\nb,d,b New York d\n")
    assert main([*command, "--candidate-paths", str(listed)]) == 2
    assert "paths.csv, line 3: no arc runs from 'b' to 'New York'" in capsys.readouterr().err


SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  a
  b
  c
)
LINKS (
  ab ( a b ) 9 0 1 0 ( )
  cb ( c b ) 9 0 1 0 ( )
  ac ( a c ) 9 0 5 0 ( )
)
DEMANDS (
  there ( a c ) 1 2 {hops}
)
ADMISSIBLE_PATHS (
  {paths}
)
"""


@pytest.mark.parametrize(
    ("hops", "paths", "optimum"),
    [
        ("UNLIMITED", "", 4),
        ("1", "", 10),
        ("UNLIMITED", "there ( P0 ( ac ) )", 10),
        ("2", "there (\n P0 ( ab cb )\n P1 ( ac ) )", 4),
    ],
)
def test_sndlib_limits_are_applied(tmp_path, hops, paths, optimum):
    (file := tmp_path / "network.txt").write_text(SNDLIB.format(hops=hops, paths=paths))
    assert_solved(problem := jaxmcf.read(file), jaxmcf.solve(problem), optimum)
    assert jaxmcf.solve(jaxmcf.read(file, all_paths=True)).objective == pytest.approx(4)


@needs_data
@pytest.mark.parametrize("name", ["polska", "ta2"])
def test_both_sndlib_syntaxes_state_the_same_limits(name):
    native, xml = (
        jaxmcf.read(DATA / f"sndlib/{name}.{suffix}", module_capacity=True, objective="congestion")
        for suffix in ("txt", "xml")
    )
    assert (
        len(native.candidate_paths.arcs) == 462 if name == "polska" else np.sum(native.max_hops == 20) == 1767
    )
    assert np.array_equal(native.max_hops, xml.max_hops)
    assert getattr(native.candidate_paths, "arcs", None) == getattr(xml.candidate_paths, "arcs", None)
    assert_solved(xml, jaxmcf.solve(xml), jaxmcf.solve(native, "entropic").objective)


def test_rounding_in_a_pair_that_is_almost_all_unmet_is_no_fault():
    network = jaxmcf.Network(["a"], ["b"])
    problem = jaxmcf.Problem(
        network, jaxmcf.Demand(["a"], ["b"], 5, penalty=9), jaxmcf.Linear(1), 1e-9, max_hops=1
    )
    carried = np.array([1e-9])
    for error, is_fine in ((1e-15, True), (1e-7, False)):
        off = Paths(problem, np.array([0]), carried + error, np.array([0, 1]), np.array([0]))
        (_, residual, limit), *_ = path_checks(problem, off, sparse.csr_array(carried[None]), carried)
        assert (residual <= limit) == is_fine


@pytest.mark.parametrize("backend", ["cpu", slow("jax")])
def test_a_cycle_may_pass_one_arc_on_both_of_its_sides(backend):
    """Arc 3-4 takes three units, so one pays 4 on arc 2-4. The loads are 2, 1, 2, 1 and 3."""
    arcs = [(1, 2, 1, 2), (1, 3, 3, 2), (2, 3, 1, 2), (2, 4, 4, 2), (3, 4, 1, 3)]
    problem = replace(linear(arcs, [(1, 4, 3), (2, 4, 1)]), candidate_paths=3)
    solution = jaxmcf.solve(problem, backend=backend)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(14))
    assert jaxmcf.verify(problem, solution).ok
