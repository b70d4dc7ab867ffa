"""GraphML, GML, node-link JSON and REPETITA, and graphs from NetworkX."""

import json
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import jaxmcf
from path_lp import assert_solved
from problems import INF
from references import DATA, needs_data
from samples import noting

WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
}
REPETITA = (
    "NODES 2\nlabel x y\nwest 0 0\neast 1 0\n\n"
    "EDGES 2\nlabel src dest weight bw delay\ne0 0 1 3 10 1\ne1 1 0 3 20 1\n"
)
GRAPHML = (
    '<graphml><key id="c" for="edge" attr.name="capacity">{default}</key>\n'
    '<graph edgedefault="directed">\n<node id="a"/><node id="b"/>\n{edges}</graph></graphml>'
)


@pytest.fixture
def written(tmp_path):
    def write(name, text, demand="a,b,4\nb,a,2\n"):
        (tmp_path / "demand.csv").write_text(f"origin,destination,demand\n{demand}")
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def arcs_of(problem):
    columns = problem.network.tail, problem.network.head, problem.cost.unit_cost, problem.capacity
    return sorted(zip(*(column.tolist() for column in columns), strict=True), key=str)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("seed", range(8))
def test_what_networkx_writes_is_read_back(written, suffix, seed):
    random, graph = (
        np.random.default_rng(seed),
        [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph][seed % 4](),
    )
    names = ["Zürich & <Co>", "New York", 'a "b"', "d", "e"] if seed < 4 else [4, 3, 0, 2, 1]
    graph.add_nodes_from((name, {"x": float(place), "y": -0.5}) for place, name in enumerate(names))
    for tail, head in random.integers(0, 5, (12, 2)).tolist():
        graph.add_edge(
            names[tail], names[head], weight=random.random(), capacity=float(random.integers(1, 10**12))
        )
    WRITERS[suffix](graph, file := written(f"net.{suffix}", "", f"{names[1]},{names[3]},1\n"))
    problem, expected = (
        jaxmcf.read(file),
        jaxmcf.convert.from_networkx(graph, {(names[1], names[3]): 1}, duplex=True),
    )
    assert arcs_of(problem) == arcs_of(expected)
    assert len(problem.capacity) == graph.number_of_edges() * (1 if graph.is_directed() else 2)
    assert problem.network.coordinates == expected.network.coordinates


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_undirected_link_is_full_duplex_unless_it_is_shared(written, suffix):
    WRITERS[suffix](nx.Graph([("a", "b", {"capacity": 8, "id": "ab"})]), file := written(f"net.{suffix}", ""))
    with noting("full duplex"):
        duplex = jaxmcf.read(file, objective="congestion")
    assert duplex.network.ids.tolist() == ["ab", "ab:reverse"]
    assert jaxmcf.solve(duplex).objective == 0.5
    assert jaxmcf.solve(jaxmcf.read(file, objective="congestion", undirected=True)).objective == 0.75
    assert jaxmcf.read(file, close=["ab"]).cost.unit_cost.tolist() == [INF, INF]


def test_a_link_with_no_capacity_has_the_default_or_no_limit_or_raises_a_question(written):
    edges = '<edge source="a" target="b"><data key="c">5</data></edge><edge source="b" target="a"/>'
    file = written("net.graphml", GRAPHML.format(default="", edges=edges))
    table = written("arcs.csv", "tail,head,capacity\na,b,5\nb,a,\nb,a,inf\n")
    with noting("1 of 2 links state no capacity"):
        assert jaxmcf.read(file).capacity.tolist() == [5, INF]
    with pytest.raises(jaxmcf.InputError, match="1 of 2 links state no capacity; --default-capacity"):
        jaxmcf.read(file, objective="congestion")
    assert jaxmcf.read(file, objective="congestion", default_capacity=INF).capacity.tolist() == [5, INF]
    with noting("1 of 3 links state no capacity"):
        jaxmcf.read(table, objective="congestion")
    with warnings.catch_warnings(action="error"):
        assert jaxmcf.read(file, default_capacity=7).capacity.tolist() == [5, 7]
        assert jaxmcf.read(table, default_capacity=7).capacity.tolist() == [5, 7, INF]
        own_default = written("net.graphml", GRAPHML.format(default="<default>3</default>", edges=edges))
        assert jaxmcf.read(own_default, default_capacity=7).capacity.tolist() == [5, 3]


def test_from_networkx_asks_about_edges_with_no_capacity():
    graph = nx.DiGraph([(1, 2, {"capacity": 1}), (1, 3), (3, 2)])
    with pytest.raises(jaxmcf.InputError, match="2 of 3 links state no capacity"):
        jaxmcf.convert.from_networkx(graph, {(1, 2): 1}, objective="congestion")
    problem = jaxmcf.convert.from_networkx(graph, {(1, 2): 1}, objective="congestion", default_capacity=3)
    assert_solved(problem, jaxmcf.solve(problem), 0.25)


def test_to_directed_makes_two_arcs_of_an_edge_with_an_id():
    problem = jaxmcf.convert.from_networkx(
        nx.Graph([(1, 2, {"capacity": 5, "id": "x"})]).to_directed(), {(2, 1): 5}
    )
    assert (problem.network.ids.tolist(), problem.capacity.tolist()) == (["x", "x:reverse"], [5, 5])
    with pytest.raises(jaxmcf.InputError, match="used twice"):
        jaxmcf.convert.from_networkx(nx.DiGraph([(1, 2, {"id": "x"}), (2, 3, {"id": "x"})]), {(1, 2): 1})


def test_nodes_are_called_as_the_demand_calls_them(written):
    zoo = 'graph [ node [ id 0 label "Oslo" ] node [ id 1 label "Rome" ] '
    zoo += "edge [ source 0 target 1 LinkSpeedRaw 1e9 ] ]"
    for demand, nodes in (("0,1,1", [0, 1]), ("Oslo,Rome,1", ["Oslo", "Rome"])):
        problem = jaxmcf.read(written("zoo.gml", zoo, demand))
        assert (problem.network.nodes.tolist(), problem.capacity.tolist()) == (nodes, [1e9, 1e9])
    with noting("by their label; --ignore label"):
        jaxmcf.read(written("zoo.gml", zoo.replace("Oslo", "1").replace("Rome", "0"), "0,1,1"))


def test_repetita_and_a_graph_with_its_own_demand(written):
    written("net.0000.demands", "DEMANDS 2\nlabel src dest bw\nd0 0 1 9\nd1 1 0 4\n")
    problem = jaxmcf.read(written("net.graph", REPETITA), objective="congestion")
    assert arcs_of(problem) == [(0, 1, 3, 10), (1, 0, 3, 20)]
    assert jaxmcf.solve(problem).objective == 0.9
    graph = {
        "graph": {"demands": {"0": {"1": 2}}},
        "nodes": [{"id": 0}, {"id": 1}],
        "edges": [{"source": 0, "target": 1, "dist": 7}],
    }
    assert jaxmcf.solve(jaxmcf.read(written("net.json", json.dumps(graph)))).objective == 14


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            GRAPHML.format(default="", edges='<edge source="a" target="z"/>'),
            "line 4: target is 'z'; it must be a listed node",
        ),
        (
            GRAPHML.format(default="", edges='<edge source="a" target="b"><data key="c">10G</data></edge>'),
            "line 4: capacity is '10G'",
        ),
        (
            GRAPHML.format(default="", edges='<edge source="a" target="b"><data key="c">-1</data></edge>'),
            "line 4: capacity is -1",
        ),
        (
            GRAPHML.format(default="", edges='<edge source="a" target="b"><data key="k">1</data></edge>'),
            "no <key> has the id 'k'",
        ),
        (
            GRAPHML.format(default="", edges='<node id="a"/><edge source="a" target="b"/>'),
            "line 4: node is 'a'; it must be listed once",
        ),
        (GRAPHML.format(default="", edges="<hyperedge/>"), "line 4: a network is one plain graph"),
        (GRAPHML.format(default="", edges=""), "no edges"),
        (GRAPHML.format(default="", edges="")[:-9], "not well-formed XML"),
        (GRAPHML.format(default="", edges="<a>" * 99), "out of place"),
        (
            '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "aa">]>\n<graphml>&a;</graphml>',
            "line 2: a DOCTYPE",
        ),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 1", "cut short"),
        ('graph [\nnode [ id 1 label "a ]\n]', "line 2: a quotation mark"),
        ("graph [\nnode [ id ]\n]", "line 2: expected a value for 'id'"),
        ("graph [" + " a [" * 10**5, "expected a value"),
        (
            '{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 1}, {"source": 1}]}',
            r"link 2 \(counting from 1\): target is empty",
        ),
        ('{"nodes": [1], "links": []}', "node 1 .* must be an object"),
        ('{"nodes": [], "adjacency": []}', "no node-link graph"),
        ('{"nodes": [\n{"id": 1}', "line 2: not JSON"),
        ('{"nodes": ' + "[" * 10**5, "nested"),
        (REPETITA.replace("EDGES 2", "EDGES 3"), "line 6: the header promises 3 edges but 2 follow"),
        (REPETITA.replace("e1 1 0", "e1 2 0"), "line 9: source is '2'"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_faulty_file_names_its_place(written, text, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(written("net.txt", text))


@pytest.mark.parametrize("suffix", [*WRITERS, "graph"])
def test_a_damaged_file_is_read_or_refused(written, suffix):
    file, random = written(f"net.{suffix}", REPETITA, "0,1,1"), np.random.default_rng(0)
    if suffix in WRITERS:
        WRITERS[suffix](nx.Graph([(0, 1, {"capacity": 8, "length": 2.5})]), file)
    text, junk, outcomes = (
        file.read_text(),
        ["", "\n", " ", '"', "[", "]", "<", "nan", "-", "null", "{}", "1e999"],
        set(),
    )
    for start in random.integers(0, len(text), 300):
        file.write_text(text[:start] + random.choice(junk) + text[start + random.integers(4) :])
        try:
            outcomes.add(type(jaxmcf.read(file)))
        except jaxmcf.InputError as error:
            outcomes.add(str(file.parent) in str(error))
    assert outcomes == {jaxmcf.Problem, True}


@needs_data
@pytest.mark.parametrize(
    ("file", "nodes", "arcs"),
    [
        ("wan/Kdl.graphml", 754, 1798),
        ("wan/Cogentco.graphml", 197, 490),
        ("wan/ASN2k.json", 1739, 8558),
        ("wan/B4.json", 12, 38),
    ],
)
def test_public_wide_area_networks(written, file, nodes, arcs):
    problem = jaxmcf.read(
        DATA / file, written("demand.csv", "origin,destination,demand\n0,1,1"), default_capacity=1000
    )
    assert (len(problem.network.nodes), len(problem.capacity)) == (nodes, arcs)
    assert jaxmcf.solve(replace(problem, objective="congestion")).objective > 0


@needs_data
def test_osmnx_streets_cost_their_travel_time(written):
    graph = nx.read_graphml(file := DATA / "gis/west_oakland.graphml")
    nx.set_edge_attributes(
        graph,
        {edge: float(time) for edge, time in nx.get_edge_attributes(graph, "travel_time").items()},
        "time",
    )
    end, time = list(
        nx.single_source_dijkstra_path_length(graph, start := "53055512", weight="time").items()
    )[-1]
    problem = jaxmcf.read(file, written("demand.csv", f"origin,destination,demand\n{start},{end},1"))
    assert jaxmcf.solve(problem).objective == pytest.approx(time)


@needs_data
@pytest.mark.parametrize("name", ["Aarnet", "rf1755_real_hard"])
def test_repetita_has_a_congestion_of_just_under_nine_tenths(name):
    solution = jaxmcf.solve(
        problem := jaxmcf.read(DATA / f"wan/repetita/{name}.graph", objective="congestion")
    )
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    assert 0.89 < solution.objective < 0.9
