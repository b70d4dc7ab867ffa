"""A column is applied, inert or a question, alike in tables, graphs, layers and `convert`."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas
import pyogrio.raw
import pytest
import shapely

import jaxmcf
from jaxmcf import convert
from jaxmcf.cli import main
from problems import INF
from samples import NATIVE, entries, notes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KINDS = "csv", "xlsx", "parquet", "geojson", "gpkg", "json", "graphml", "frame", "networkx"
PAIRS = "origin,destination,demand\n"


@pytest.fixture(params=KINDS)
def read(request, tmp_path):
    """Reads links from 1 to 2 and so on, given as `(tail, head, attributes)`, from one kind of source."""

    def read(links, demand=(1, 2, 10), **options):
        kind, file = request.param, tmp_path / f"net.{request.param}"
        (tmp_path / "demand.csv").write_text(PAIRS + ",".join(map(str, demand)))
        frame = pandas.DataFrame([{"u": tail, "v": head, **own} for tail, head, own in links])
        graph = nx.MultiDiGraph([*links])
        if kind == "frame":
            return convert.from_pandas(frame, pandas.read_csv(tmp_path / "demand.csv"), **options)
        if kind == "networkx":
            return convert.from_networkx(
                graph, {demand[:2]: demand[2]}, **options.pop("columns", {}), **options
            )
        if kind in ("geojson", "gpkg"):
            lines = shapely.to_wkb([shapely.LineString([(tail, 0), (head, 1)]) for tail, head, _ in links])
            columns = [frame[name].to_numpy() for name in frame]
            pyogrio.raw.write(file, lines, columns, [*frame], geometry_type="LineString", crs="EPSG:4326")
        elif kind == "json":
            file.write_text(json.dumps(nx.node_link_data(graph, edges="links")))
        elif kind == "graphml":
            nx.write_graphml(graph, file)
        else:
            getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(file, index=False)
        return jaxmcf.read(file, **options)

    return read


def optimum(problem):
    solution = jaxmcf.solve(problem, tol=1e-9)
    assert jaxmcf.verify(problem, solution).ok
    return pytest.approx(solution.objective, rel=1e-7)


def arcs(problem):
    network = problem.network
    return sorted(
        zip(network.tail.tolist(), network.head.tolist(), problem.cost.unit_cost.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    ("heading", "flags"),
    [
        ("direction", (1, -1, 0)),
        ("oneway", ("yes", "-1", "no")),
        ("ONEWAY", ("FT", "TF", "")),
        ("oneway", ("F", "T", "B")),
    ],
)
def test_flags_of_direction(read, heading, flags):
    problem = read([(1, 2, {"cost": cost, heading: flag}) for cost, flag in enumerate(flags, 1)])
    assert arcs(problem) == [(1, 2, 1), (1, 2, 3), (2, 1, 2), (2, 1, 3)]


def test_a_two_way_street_that_is_listed_both_ways_stays_two_arcs(read):
    lengths = [(1, 2, 4.0), (2, 1, 4.0), (2, 1, 7.0)]
    problem = read([(tail, head, {"length": length, "oneway": False}) for tail, head, length in lengths])
    assert arcs(problem) == [(1, 2, 4), (1, 2, 7), (2, 1, 4), (2, 1, 7)]


def test_a_compass_direction_is_inert_and_an_unknown_flag_is_a_question(read):
    assert "not using 'dir'" in notes(read([(1, 2, {"dir": "NB"}), (2, 1, {"dir": "S"})]))
    with pytest.raises(jaxmcf.InputError, match=r"oneway is 'reversible'.*--ignore oneway"):
        read([(1, 2, {"oneway": "reversible"})])


@pytest.mark.parametrize("sides", [("capacity_ab", "capacity_ba"), ("AB_Cap", "BA_Cap")])
def test_each_side_has_its_own_column(read, sides):
    link = {
        "direction": 0,
        "free_flow_time": 3,
        "b": 1,
        "power": 1,
        **dict(zip(sides, (500, 40), strict=True)),
    }
    assert optimum(read([(1, 2, link)], (2, 1, 20), objective="equilibrium")) == 3 * (20 + 20**2 / 80)


def test_pgroutings_negative_cost_is_no_arc(read):
    costs = (-1, 5), (2, -1), (3, 4), (-1, -1)
    problem = read([(1, 2, {"cost": there, "reverse_cost": back}) for there, back in costs])
    assert arcs(problem) == [(1, 2, 2), (1, 2, 3), (1, 2, INF), (2, 1, 4), (2, 1, 5)]


def test_a_bracketed_heading_does_not_shadow_the_plain_one(read):
    problem = read([(1, 2, {"capacity (2050)": 70, "capacity": 7, "cost": 2, "cost (old)": 9})])
    assert (problem.capacity.tolist(), problem.cost.unit_cost.tolist()) == ([7], [2])


def test_with_no_cost_a_latency_counts_and_another_number_is_a_question(read):
    assert optimum(read([(1, 2, {"latency": 3, "lanes": 2})])) == 30
    links = [(1, 2, {"km_price": 4, "lanes": 2, "name": "A"})]
    with pytest.raises(jaxmcf.InputError, match="--column cost=km_price; --ignore km_price"):
        read(links)
    assert optimum(read(links, columns={"cost": "km_price"})) == 40
    assert optimum(read(links, ignore=["km_price"])) == 10
    assert "'km_price'" in notes(read([(1, 2, {"km_price": 4, "cost": 2})]))


def test_an_edge_that_lacks_the_cost_of_the_others_is_refused(read):
    with pytest.raises(jaxmcf.InputError, match="is empty; it must be a number"):
        read([(1, 2, {"weight": 3}), (2, 1, {})])


def test_a_lower_bound_is_applied(read):
    assert optimum(read([(1, 2, {"cost": 1, "lower": 0}), (1, 2, {"cost": 5, "lower": 3})])) == 22


def test_an_answer_that_fits_nothing_is_refused(read):
    with pytest.raises(jaxmcf.InputError, match="is called 'capacty'"):
        read([(1, 2, {"capacity": 1})], ignore=["capacty"])


def test_routes_do_not_cross_centroids_by_their_connectors(read):
    links = [(1, 4, 1), (4, 5, 9), (5, 2, 1), (4, 3, 1), (3, 5, 1)]
    kinds = {1: "centroid_connector", 9: "primary"}
    assert (
        optimum(read([(tail, head, {"cost": cost, "link_type": kinds[cost]}) for tail, head, cost in links]))
        == 110
    )


def test_osmnx_keeps_a_one_way_streets_direction_in_from_and_to(write, tmp_path):
    street = {"length": 5.0, "oneway": True, "from": 2, "to": 1}
    graph = nx.MultiGraph([(1, 2, street), (1, 2, street | {"length": 8.0, "oneway": False})])
    write({"demand.csv": PAIRS + "1,2,1\n"})
    nx.write_graphml(graph, tmp_path / "net.graphml")
    frame = nx.to_pandas_edgelist(graph, "u", "v", edge_key="key")
    lines = shapely.to_wkb([shapely.LineString([(1, 0), (0, 0)])] * 2)
    columns = [frame[name].to_numpy() for name in frame]
    pyogrio.raw.write(
        tmp_path / "net.gpkg", lines, columns, [*frame], geometry_type="LineString", crs="EPSG:4326"
    )
    for file in ("net.graphml", "net.gpkg"):
        assert arcs(jaxmcf.read(tmp_path / file)) == [(1, 2, 8), (2, 1, 5), (2, 1, 8)]
    assert optimum(convert.from_networkx(graph, {(1, 2): 1})) == 8
    with pytest.raises(jaxmcf.InputError, match="cannot say which way"):
        convert.from_networkx(nx.Graph([(1, 2, {"oneway": True})]), {(1, 2): 1})


@pytest.mark.parametrize(
    ("stated", "capacity"), [({}, 2), ({"multigraph": False}, 2), ({"multigraph": True}, 4)]
)
def test_links_that_are_listed_both_ways_are_not_doubled(write, stated, capacity):
    links = [{"source": tail, "target": 3 - tail, "capacity": 1} for tail in (1, 2)]
    graph = {**stated, "nodes": [{"id": 1}, {"id": 2}], "links": links}
    assert jaxmcf.read(write({"net.json": json.dumps(graph), "demand.csv": PAIRS})).capacity.sum() == capacity


@pytest.mark.parametrize(
    "text",
    [
        "graph [ node [ id 1 ] edge [ source 1 target 1 capacity 5 capacity 50 ] ]",
        '{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 1, "capacity": 5, "capacity": 50}]}',
        '<graphml><key id="a" attr.name="capacity"/><key id="b" attr.name="capacity"/><graph><node id="1"/>'
        '<edge source="1" target="1"><data key="a">5</data><data key="b">50</data></edge></graph></graphml>',
    ],
)
def test_a_repeated_attribute_is_refused(write, text):
    with pytest.raises(jaxmcf.InputError, match=r"'capacity'.* twice"):
        jaxmcf.read(write({"net": text, "demand.csv": PAIRS}))


def test_networkx_defaults_and_minimum_flows_count_in_python_and_in_files(tmp_path):
    graph = nx.DiGraph([("s", "t"), ("s", "m", {"weight": 3, "demand": 1}), ("m", "t", {"weight": 4})])
    graph.graph["edge_default"] = {"weight": 2, "capacity": 6}
    nx.set_node_attributes(graph, {"s": -5, "t": 5}, "demand")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    assert optimum(convert.from_networkx(graph)) == 15
    assert optimum(jaxmcf.read(tmp_path / "net.graphml")) == 15


def test_networkxs_own_readers_lose_what_ours_keep(write, tmp_path):
    gml = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 2 target 1 ] edge [ source 2 target 1 ] ]"
    edge = '<edge id="e" source="2" target="1"/>'
    graphml = (
        f'<graphml><graph edgedefault="directed"><node id="1"/><node id="2"/>{edge * 2}</graph></graphml>'
    )
    write({"net.gml": gml, "net.graphml": graphml, "demand.csv": PAIRS})
    with pytest.raises(nx.NetworkXError, match="duplicated"):
        nx.read_gml(tmp_path / "net.gml", "id")
    assert nx.read_graphml(tmp_path / "net.graphml").number_of_edges() == 1
    assert [len(jaxmcf.read(tmp_path / name).capacity) for name in ("net.gml", "net.graphml")] == [4, 2]


@pytest.mark.parametrize(
    ("links", "demand", "capacity", "amount"),
    [
        ("capacity (Gbit/s)", "demand (Mbps)", 8, 0.004),
        ("capacity_gbps", "demand [GB/s]", 8, 32),
        ("capacity (t/day)", "demand (kg)", 8, 0.004),
        ("capacity (veh/h)", "trips (thousands)", 8, 4000),
        ("capacity (2040)", "demand (AM)", 8, 4),
    ],
)
def test_units_in_headings_are_applied(write, links, demand, capacity, amount):
    problem = jaxmcf.read(
        write({"arcs.csv": f"tail,head,{links}\n1,2,8\n", "demand.csv": f"o,d,{demand}\n1,2,4\n"})
    )
    assert (problem.capacity[0], problem.demand.amount[0]) == pytest.approx((capacity, amount))


@pytest.mark.parametrize(
    ("files", "question", "flags"),
    [
        ({"arcs.csv": "tail,head,limit\n1,2,1\n"}, "may be the capacity", ["--column", "capacity=limit"]),
        (
            {"arcs.csv": "tail,head,cost,alpha\n1,2,1,1\n"},
            "it has travel times",
            ["--objective", "equilibrium"],
        ),
        ({"arcs.csv": "tail,head,cost,fixed_cost\n1,2,1,9\n"}, "not applied", ["--ignore", "fixed_cost"]),
        ({"arcs.csv": "tail,head,cost (min),toll ($)\n1,2,1,9\n"}, "its tolls", ["--toll-factor", "4"]),
        (
            {"arcs.csv": "tail,head,cost ($/km)\n1,2,1\n"},
            "is not known to be",
            ["--column", "cost=cost ($/km)"],
        ),
        (
            {"arcs.csv": "start,end\n1,2\n"},
            "not a format",
            ["--column", "tail=start", "--column", "head=end"],
        ),
        ({"turns.csv": "a,b,delay\n1,2,9\n"}, "its turns need", ["--ignore", "turns"]),
        (
            {"demand.csv": "o,d,trips,flow\n1,2,1,2\n"},
            "could each be the demand",
            ["--column", "demand=flow"],
        ),
        ({"demand.csv": "o,d,trips,period\n1,2,1,AM\n1,2,1,PM\n"}, "added up", ["--ignore", "period"]),
        ({"demand.csv": ",1,2\n1,0,1\n"}, "cut short", ["--ignore", "missing-rows"]),
        (
            {"demand.csv": "<TOLL FACTOR> 2\n<END OF METADATA>\nOrigin 1\n2 : 1;\n"},
            "line 1: <TOLL",
            ["--ignore", "toll factor"],
        ),
        (
            {"arcs.csv": "tail,head,capacity (veh/h)\n1,2,5\n", "demand.csv": "o,d,trips (veh/day)\n1,2,1\n"},
            "does not fit the veh/h",
            ["--column", "demand=trips (veh/day)"],
        ),
    ],
)
def test_a_question_ends_with_status_2_until_it_is_answered(write, capsys, files, question, flags):
    arcs = str(write({"arcs.csv": "tail,head\n1,2\n", "demand.csv": PAIRS + "1,2,1\n"} | files))
    assert main(["solve", arcs]) == 2
    assert question in (asked := capsys.readouterr().err)
    assert flags[0] in asked
    assert main(["solve", arcs, *flags]) == 0
    assert capsys.readouterr().err == ""


def test_tntp_tolls_need_a_factor_and_may_be_rebates(write):
    net = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 1 1 3 0 1 0 -2 1 ;\n1 2 1 1 2 0 1 0 0 1 ;\n"
    file = write({"x_net.tntp": net, "x_trips.tntp": "<END OF METADATA>\nOrigin 1\n2 : 4;\n"})
    with pytest.raises(jaxmcf.InputError, match="--toll-factor"):
        jaxmcf.read(file)
    assert [optimum(jaxmcf.read(file, **own)) for own in ({"toll_factor": 1}, {"ignore": ["toll"]})] == [4, 8]
    with pytest.raises(jaxmcf.InputError, match=r"line 3: fixed_cost is -4.0; with the free-flow time"):
        jaxmcf.read(file, toll_factor=2)


@pytest.mark.parametrize(
    ("name", "model", "status", "arcs"),
    [
        ("model.txt", "LINK_MODEL = DIRECTED", "infeasible", 1),
        ("net-model.xml", "<model><linkModel>BIDIRECTED</linkModel></model>", "optimal", 2),
        ("net--D-U-M-N-C-A-N-N.txt", "LINK_MODEL = UNDIRECTED\nDEMAND_MODEL = UNDIRECTED", "optimal", 1),
        ("other-model.txt", "LINK_MODEL = DIRECTED", "optimal", 1),
    ],
)
def test_sndlibs_model_says_how_links_run(write, name, model, status, arcs):
    problem = jaxmcf.read(file := write({"net.txt": NATIVE, name: model}))
    assert (jaxmcf.solve(problem).status, len(problem.capacity)) == (status, arcs)
    write({name: "", "net.model.txt": "ROUTING_MODEL = SINGLE_PATH"})
    file.with_name(name).unlink()
    with pytest.raises(jaxmcf.InputError, match="routing is singlepath"):
        jaxmcf.read(file)


def test_ids_as_r_writes_them_are_integers_and_other_text_stays(write):
    problem = jaxmcf.read(write({"arcs.csv": "tail,head\n1e+05,2E3\n100000,1.5e+07\n", "demand.csv": PAIRS}))
    assert problem.network.nodes.tolist() == [100000, "2E3", 15000000]


def test_a_matrix_may_be_rectangular_or_an_array(write, tmp_path):
    file = write({"arcs.csv": "tail,head\n1,2\n2,3\n", "demand.csv": "from/to,3,2\n1,4,5\n"})
    assert entries(jaxmcf.read(file)) == [(1, 2, 5), (1, 3, 4)]
    np.save(tmp_path / "trips.npy", np.triu(np.ones((3, 3), np.float32), 2))
    assert entries(jaxmcf.read(file, tmp_path / "trips.npy")) == [(1, 3, 1)]


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"demand.csv": pickle.dumps([1])}, "a Python pickle"),
        ({"arcs.csv": "1 2\n2 3\n3 1\n"}, "line 1: a bare list of edges"),
        ({"arcs.csv": "1 2 5\n2 3 5\n"}, "line 1: a bare list of edges"),
        ({"arcs.csv": "1,2\n2,3\n"}, "line 1: .*a bare list of edges"),
        ({"arcs.csv": "a b\nb c\n"}, "line 1: .*a bare list of edges"),
        ({"arcs.csv": '{"nodes": [{"id": "\\udc00"}], "links": [{}]}'}, "node 1 .* whole Unicode characters"),
    ],
)
def test_a_file_is_refused_as_what_it_is(write, files, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(write({"arcs.csv": "tail,head\n1,2\n", "demand.csv": PAIRS} | files))


def test_supplies_balance_within_the_rounding_of_their_type():
    supply = {**dict.fromkeys(range(7), np.float32(1 / 7)), 7: -1}
    network = jaxmcf.Network(range(7), [7] * 7)
    assert optimum(jaxmcf.Problem(network, jaxmcf.Commodities([supply]), jaxmcf.Linear(1))) == 1
    with pytest.raises(jaxmcf.InputError, match="surplus"):
        jaxmcf.Commodities([{node: float(amount) for node, amount in supply.items()}])
