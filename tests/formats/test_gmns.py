"""GMNS as the specification has it and as tools write it. The small folders are solved on paper."""

import csv
import json
import sys
import warnings

import numpy as np
import pytest

import jaxmcf
from jaxmcf import convert
from jaxmcf.cli import main
from problems import INF
from samples import GMNS, entries, noting

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ENDS = "link_id,from_node_id,to_node_id"
TWO_NODES = "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,1,0\n"
BRIDGE = f"{ENDS},directed,vdf_fftt\nbridge,1,2,false,5\nferry,1,2,false,30\n"
BUSWAY = (
    f"{ENDS},vdf_fftt,allowed_uses\n"
    "road,1,2,20,auto\nbusway,1,2,5,bus\nrail,1,2,6,rail\ngreen,1,2,7,walk;bike;bus\n"
)
SHORT_CUT = f"{ENDS},vdf_fftt\nc1,1,4,1\nroad,4,5,10\nc2,5,2,1\nin3,4,3,1\nout3,3,5,1\n"
FIVE_NODES = "node_id,zone_id\n1,1\n2,2\n3,3\n4,\n5,\n"
HOURS = "demand_period_starting_hours,demand_period_ending_hours\n6,9\n"


def trips(*rows):
    return "o_zone_id,d_zone_id,volume\n" + "".join(f"{o},{d},{amount}\n" for o, d, amount in rows)


@pytest.fixture
def folder(tmp_path):
    """Writes tables by name, and other files by name and suffix. By default 100 go from node 1 to node 2."""

    def write(link, **others):
        for name, text in {"link": link, "node": TWO_NODES, "demand": trips((1, 2, 100)), **others}.items():
            if text is not None:
                (tmp_path / ("settings.yml" if name == "yml" else f"{name}.csv")).write_text(text)
        return tmp_path

    return write


def solved(path, **options):
    """Each arc's flow and time by its id."""
    problem = jaxmcf.read(path, **options)
    solution = jaxmcf.solve(problem, tol=1e-10)
    assert solution.status == "optimal"
    table = convert.to_pandas(problem, solution)["arcs"].set_index("id")
    return table["flow"].round(6).to_dict(), table["cost"].round(6).to_dict()


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_links_id_means_both_directions_and_one_can_be_named(folder):
    path = folder(BRIDGE, demand=trips((1, 2, 100), (2, 1, 70)), classes="class,barred\ncar,bridge\n")
    both = {"bridge": 0, "bridge:reverse": 0, "ferry": 100, "ferry:reverse": 70}
    assert solved(path, close=["bridge"])[0] == solved(path, classes=path / "classes.csv")[0] == both
    assert solved(path, close=["bridge:forward"])[0] == both | {"bridge:reverse": 70, "ferry:reverse": 0}
    assert solved(path, close=["bridge:reverse"])[0] == both | {"bridge": 100, "ferry": 0}
    problem = jaxmcf.read(path)
    assert problem.network.positions(["ferry", "bridge:reverse", "bridge:forward"]).tolist() == [2, 1, 0]
    for name, amounts in (("bridge", [100, 70]), ("bridge:forward", [100, 0])):
        assert jaxmcf.solve(problem).select_link([name]).amount.tolist() == amounts


@pytest.mark.parametrize(
    ("loads", "expected"),
    [
        ("link_id,volume\nbridge,3\n", [3, 3, 0, 0]),
        ("id,flow\nbridge,3\nbridge:reverse,4\nferry:forward,5\n", [3, 4, 5, 0]),
        (f"{ENDS},volume\nbridge,2,1,4\nbridge,1,2,3\nferry,2,1,5\n", [3, 4, 0, 5]),
    ],
)
def test_a_table_of_loads_names_links_or_their_directions(folder, loads, expected):
    path = folder(BRIDGE, loads=loads)
    assert jaxmcf.read(path, background=path / "loads.csv").background.tolist() == expected


def test_a_closed_link_loses_its_preload(folder):
    with noting("background load of 1 closed arcs"):
        assert solved(folder(f"{ENDS},vdf_fftt,preload\na,1,2,1,7\nb,1,2,2,7\n"), close=["a"])[0] == {
            "a": 0,
            "b": 100,
        }


def test_results_join_to_the_links(folder):
    path = folder(BRIDGE)
    assert (
        main(["solve", str(path), "--out", str(path / "out"), "--write", "gmns", "--select-link", "bridge"])
        == 0
    )
    for name in ("arcs", "link_performance"):
        assert [row["link_id"] for row in table(path / f"out/{name}.csv")] == ["bridge"] * 2 + ["ferry"] * 2
    assert [row["link_id"] for row in table(path / "out/select_link_arcs.csv")] == ["bridge"]


@pytest.mark.parametrize("directed", [("", ""), ("0", "1")])
def test_two_rows_with_one_id_are_the_two_directions(folder, directed):
    path = folder("{},directed,vdf_fftt\n7,1,2,{},5\n7,2,1,{},6\n".format(ENDS, *directed))
    assert solved(path) == ({7: 100, "7:reverse": 0}, {7: 5, "7:reverse": 6})


def test_other_rows_with_one_id_are_all_kept(folder):
    path = folder(f"{ENDS},vdf_fftt\n7,1,2,5\n7,1,2,4\n8,1,2,9\n")
    with noting("2 links share their link_id"):
        assert solved(path)[0] == {7: 0, "7#2": 100, 8: 0}
    with noting("share"):
        assert solved(path, close=[7])[0][8] == 100


@pytest.mark.parametrize(
    ("link", "others", "options", "time"),
    [
        ("from_node_id,to_node_id,length,free_speed\n1,2,5,60\n", {}, {}, 5),
        (f"{ENDS},length,free_speed,free_flow_time\n1,1,2,4.8,0,6\n", {}, {}, 6),
        (f"{ENDS},capacity,vdf_fftt,vdf_type,vdf_alpha,vdf_beta\n1,1,2,100,1,1,15,1.035714\n", {}, {}, 2),
        (f"{ENDS},capacity,vdf_fftt,vdf_type,conic_a\n1,1,2,100,3,conic,4\n", {}, {}, 6),
        (
            f"{ENDS},capacity,vdf_fftt,vdf_type,vdf_alpha,vdf_beta\n1,1,2,50,3,5,2,4\n",
            {},
            {},
            3 + 2 * (1 + 3),
        ),
        (f"{ENDS},capacity,free_flow_time,b,power\n1,1,2,50,1,0.5,2\n", {}, {}, 3),
        (
            f"{ENDS},capacity,vdf_fftt,vdf_plf,VDF_preload\n1,1,2,1000,10,0.8,2300\n",
            {"settings": HOURS},
            {},
            11.5,
        ),
        (f"{ENDS},capacity,vdf_fftt\n1,1,2,50,10\n", {"settings": HOURS}, {"period_hours": 2}, 11.5),
        (f"{ENDS},capacity,vdf_fftt\n1,1,2,25,10\n", {"settings": HOURS.replace("6,9", "22,2")}, {}, 11.5),
        (f"{ENDS},capacity,vdf_cap1,vdf_fftt1\n1,1,2,7,100,10\n", {"settings": HOURS}, {}, 11.5),
        (f"{ENDS},capacity,lanes,capacity,vdf_fftt\n1,1,2,50,2,50,10\n", {}, {}, 11.5),
        (f"{ENDS},capacity,lanes,vdf_fftt\n1,1,2,100,2,10\n", {}, {"capacity_per": "link"}, 11.5),
        (f"{ENDS},length,free_speed\n1,1,2,5280,60\n", {}, {"length_unit": "feet"}, 1),
        (f"{ENDS},length,free_speed\n1,1,2,600,5\n", {}, {"length_unit": "m", "speed_unit": "m/s"}, 2),
        (f"{ENDS},length,free_speed\n1,1,2,500,30\n", {"yml": "unit:\n  length_unit: meter\n"}, {}, 1),
        (f"{ENDS},vdf_length_mi,free_speed,vdf_free_speed_mph\n1,1,2,3,96.56,60\n", {}, {}, 3),
        (f"{ENDS},vdf_fftt,vdf_toll\n1,1,2,10,2\n", {"settings": HOURS}, {}, 10 + 2 * 6),
    ],
)
def test_a_links_time(folder, link, others, options, time):
    assert solved(folder(link, **others), **options)[1] == {1: pytest.approx(time)}


OSM = f"{ENDS},osm_way_id,length,free_speed,lanes,capacity\n1,1,2,77,100,60,3,4800\n"


def test_osm2gmns_writes_metres_and_the_capacity_of_all_lanes(folder):
    path = folder(OSM, node=TWO_NODES.replace("2,1,0", "2,0.0009,0"), demand=trips((1, 2, 4800)))
    with noting("(?s)--capacity-per.*--length-unit"):
        assert solved(path)[1] == {1: 0.115}
    assert solved(path, length_unit="km", speed_unit="kph", capacity_per="lane")[1][1] == pytest.approx(
        100 + 15 / 81
    )


@pytest.mark.parametrize(
    ("x", "length", "config", "minutes", "warning"),
    [
        (0.009, 1000, None, 1, "lengths are in m, by the coordinates"),
        (
            5280,
            5280,
            "long_length,short_length,speed\nmile,foot,mph\n",
            None,
            "by the coordinates they are in ft; taking ft",
        ),
    ],
)
def test_units_are_checked_against_the_coordinates(folder, x, length, config, minutes, warning):
    link = f"{ENDS},length,free_speed\n1,1,2,{length},60\n"
    with noting(warning):
        times = solved(folder(link, node=TWO_NODES.replace("2,1,0", f"2,{x},0"), config=config))[1]
    assert times == {1: pytest.approx(minutes or 1)}


def test_speeds_that_were_copied_in_mph(folder):
    link = f"{ENDS},length,free_speed,free_speed_raw\n1,1,2,1.609344,60,60 mph\n2,1,2,2,60,\n"
    with noting("1 speeds are in mph"):
        assert solved(folder(link), length_unit="km")[1] == {1: 1, 2: 2}


def test_speeds_are_written_in_the_unit_that_was_read(folder):
    path = folder(f"{ENDS},length,vdf_length_mi,free_speed,vdf_fftt\n1,1,2,2000,1.243,60,2\n")
    assert main(["solve", str(path), "--out", str(path), "--write", "gmns"]) == 0
    assert float(table(path / "link_performance.csv")[0]["speed"]) == pytest.approx(60, rel=1e-3)


def test_an_empty_capacity_may_be_unlimited_and_is_counted(folder):
    problem = jaxmcf.read(
        folder(f"{ENDS},vdf_fftt,capacity\na,1,2,10,1000\nb,1,2,11,\n"), default_capacity=INF
    )
    assert problem.cost.capacity.tolist() == [1000, np.inf]
    assert "1 with no capacity limit" in jaxmcf.describe(problem).facts["arcs"]


@pytest.mark.parametrize(
    ("settings", "options", "cost"),
    [
        ("first_through_node_id\n4\n", {}, 1200),
        ("first_through_node_id\n-1\n", {}, 1200),
        (HOURS, {}, 1200),
        ("sep=;\nMy settings\nlog_file;first_through_node_id\n0;4\n", {}, 1200),
        ("first_through_node_id\n0\n", {}, 400),
        ("first_through_node_id\n4\n", {"through_zones": True}, 400),
        ("first_through_node_id\n0\n", {"bar_zones": True}, 1200),
    ],
)
def test_zones_before_the_first_through_node_are_not_crossed(folder, settings, options, cost):
    problem = jaxmcf.read(folder(SHORT_CUT, node=FIVE_NODES, settings=settings), **options)
    assert jaxmcf.solve(problem).objective == pytest.approx(cost)


def test_a_zones_number_may_be_a_node_of_another_zone(folder):
    link = f"{ENDS},directed,vdf_fftt\na,1,2,false,5\nb,1,3,false,1\nc,2,4,false,40\n"
    path = folder(link, node="node_id,zone_id\n1,1\n2,2\n3,1\n4,3\n", demand=trips((1, 2, 10), (1, 3, 100)))
    assert jaxmcf.solve(jaxmcf.read(path)).objective == pytest.approx(10 * 5 + 100 * 45)
    assert jaxmcf.solve(jaxmcf.read(path, zone_nodes="numbered")).objective == pytest.approx(10 * 5 + 100)


LINE = f"{ENDS},directed,vdf_fftt\na,1,2,0,1\nb,2,3,0,10\nc,3,4,0,100\n"
ON_A_LINE = "node_id,zone_id,x_coord,y_coord\n1,{},0,0\n2,{},1,0\n3,{},2,0\n4,{},3,0\n"


@pytest.mark.parametrize(
    ("zones", "others", "cost"),
    [
        ((7, 7, 8, 8), {}, 10),
        (("",) * 4, {"zone": "zone_id,activity_nodes\n7,1;2\n8,4\n"}, 110),
        (("",) * 4, {"zone": "zone_id,x_coord,y_coord\n7,0.1,0.2\n8,2.2,0\n"}, 11),
        (
            ("",) * 4,
            {"zone": 'zone_id,boundary\n7,POINT (0 0)\n8,"POLYGON ((2 1,4 1,4 -1,2 -1,2 1))"\n'},
            111,
        ),
        (
            (8, "", "", 7),
            {"demand": 'o_zone_id,d_zone_id,volume,geometry\n7,8,1,"LINESTRING (0 0,1 0)"\n'},
            1,
        ),
    ],
)
def test_zones_with_several_nodes_or_only_a_position(folder, zones, others, cost):
    path = folder(LINE, **{"node": ON_A_LINE.format(*zones), "demand": trips((7, 8, 1)), **others})
    with noting("zones"):
        problem = jaxmcf.read(path)
    solution = jaxmcf.solve(problem)
    assert solution.objective == pytest.approx(cost)
    jaxmcf.write_results(problem, solution, path, also=["gmns", "paths"])
    assert {row["link_id"] for row in table(path / "link_performance.csv")} == {*"abc"}
    assert [(row["origin"], row["destination"]) for row in table(path / "paths.csv")] == [("7", "8")]


def test_zones_that_share_a_node_keep_their_names(folder):
    path = folder(
        BRIDGE,
        node="node_id\n1\n2\n",
        zone="zone_id,activity_nodes\n7,1\n8,1\n9,2\n",
        demand=trips((7, 9, 1), (8, 9, 1)),
    )
    with noting("connectors"):
        problem = jaxmcf.read(path)
    jaxmcf.write_results(problem, jaxmcf.solve(problem), path, also=["paths"])
    assert [row["origin"] for row in table(path / "paths.csv")] == ["7", "8"]


def test_rows_that_share_an_id_can_be_named_and_read_back(folder):
    path = folder(f"{ENDS},directed,vdf_fftt\n7,1,2,0,5\n7,1,2,0,4\n", demand=trips((1, 2, 100), (2, 1, 50)))
    with noting("share"):
        problem = jaxmcf.read(path, close=["7#2"])
    jaxmcf.write_results(problem, jaxmcf.solve(problem), path, also=["gmns"])
    with noting("share"):
        again = jaxmcf.read(path, background=path / "link_performance.csv")
    assert again.background.tolist() == [100, 50, 0, 0]


def test_the_table_of_links_stands_for_its_folder(folder):
    path = folder("from_node_id,to_node_id,free_flow_time\n2,1,5\n", node="node_id,zone_id\n2,1\n1,2\n")
    assert solved(path / "link.csv") == solved(path) == ({1: 100}, {1: 5})


def test_routes_never_cross_a_zone_by_its_connectors(folder):
    path = folder(LINE, node=ON_A_LINE.format(7, 9, 9, 8), demand=trips((7, 8, 1), (7, 9, 0)))
    with noting("connectors"):
        assert solved(path, through_zones=True)[0]["b"] == 1


def test_a_solution_that_was_saved_without_connectors_still_opens(folder):
    path = folder(
        LINE,
        node=ON_A_LINE.format(1, 2, 1, 1).replace("2,2", "2,4").replace("3,1", "3,4"),
        demand=trips((1, 4, 1)),
    )
    before = jaxmcf.read(path, zone_nodes="numbered")
    jaxmcf.save(jaxmcf.solve(before), path / "saved")
    with (
        noting("connectors"),
        pytest.raises(jaxmcf.InputError, match="give --zone-nodes"),
    ):
        jaxmcf.load(path / "saved", jaxmcf.read(path))
    assert jaxmcf.load(path / "saved", before).objective == pytest.approx(111)


def test_zones_go_by_their_own_ids_in_every_output(folder, capsys):
    path = folder(
        f"{ENDS},vdf_fftt\na,2,1,10\n",
        node="node_id,zone_id\n2,1\n1,2\n",
        demand=trips((1, 2, 100), (2, 1, 5)),
    )
    assert main(["solve", str(path)]) == 3
    assert "no path: 2 -> 1" in capsys.readouterr().out
    flags = "--penalty", "99", "--write", "paths", "--select-link", "a", "--out", str(path)
    assert main(["solve", str(path), *flags]) == 0
    assert "100  1 -> 2" in capsys.readouterr().out
    for name, pair in (("paths", "12"), ("select_link_demand", "12"), ("unmet", "21")):
        assert [row["origin"] + row["destination"] for row in table(path / f"{name}.csv")] == [pair]
    problem = jaxmcf.read(path)
    assert "pairs with no path: 2 -> 1" in jaxmcf.describe(problem).warnings
    frames = convert.to_pandas(problem)
    assert frames["demand"]["origin"].tolist() == [1, 2]
    assert convert.from_pandas(**frames).demand.origin.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("others", "options", "taken"),
    [
        ({}, {}, "road"),
        ({"classes": "class\nauto\n"}, {}, "road"),
        ({"classes": "class\nlorry\n"}, {}, "road"),
        ({"classes": "class\nBus\n"}, {}, "busway"),
        ({"classes": "class,use\ncyclist,bike\n"}, {}, "green"),
        ({"classes": "class,tolls\nauto,fees.csv\n", "fees": "id,toll\nroad,1\n"}, {}, "road"),
        ({}, {"use": "rail"}, "rail"),
        ({"use_group": 'use_group,uses\nbus,"coach, shuttle"\nshuttle,van\n'}, {"use": "van"}, "busway"),
    ],
)
def test_each_takes_only_the_links_that_allow_its_use(folder, others, options, taken):
    path = folder(BUSWAY, **others)
    with noting(r"are closed to|where cars may"):
        flow = solved(path, classes=path / "classes.csv" if "classes" in others else None, **options)[0]
    assert flow[taken] == sum(flow.values()) == 100


def test_aequilibraes_letters_centroids_and_capacities(folder):
    link = f"{ENDS},allowed_uses,free_flow_time,lanes,capacity\n1,1,2,cT,10,2,100\n2,1,2,t,1,1,100\n"
    uses = "use,pce,mode_id\ncar,1,c\ntransit,3,t\ntrucks,2,T\n"
    path = folder(link, node="node_id,is_centroid\n1,1\n2,1\n", use_definition=uses, demand=trips((1, 2, 50)))
    with noting(r"closed to trucks|all lanes"):
        assert solved(path, use="trucks") == ({1: 100, 2: 0}, {1: 11.5, 2: np.inf})


TOLLED = f"{ENDS},vdf_fftt,vdf_length_mi,allowed_use,toll_sov\nfree,1,2,20,1,,\nfast,1,2,10,9,sov;hov,2\n"
MODES = {
    "TAPLite": {
        "mode_type": "mode_type,vot,pce,demand_file\nsov,10,1,demand.csv\nhov,10,1,h.csv\ntrk,99,2,t.csv\n"
    },
    "Path4GMNS": {
        "yml": "agents:\n"
        + "".join(
            f"  - {{type: {name[0]}, name: {name}, pce: {pce}}}\n"
            for name, pce in (("sov", 1), ("hov", 1), ("trk", 2))
        )
        + "demand_files:\n"
        + "".join(
            f"  - {{file_name: {file}.csv, agent_type: {key}}}\n"
            for file, key in zip(("demand", *"ht"), "sht", strict=True)
        )
    },
    "DTALite": {
        "settings": "[agent_type],agent_type,name,VOT,PCE\n,s,sov,10,1\n,h,hov,10,1\n,t,trk,10,2\n,,,,\n"
        "[demand_file_list],file_name,agent_type,,\n,demand.csv,s,,\n,h.csv,h,,\n,t.csv,t,,\n"
    },
}


@pytest.mark.parametrize("tool", MODES)
def test_a_table_of_modes_gives_classes(folder, tool):
    """The toll is worth 12 minutes, so only the 7 who are exempt take the fast link."""
    path = folder(TOLLED, h=trips((1, 2, 7)), t=trips((1, 2, 3)), **MODES[tool])
    assert solved(path)[0] == {"free": 106, "fast": 7}
    assert solved(path, toll_factor=0)[0] == {"free": 6, "fast": 107}
    with noting("only 'hov' travels|toll_sov"):
        assert solved(path, demand=path / "h.csv")[0] == {"free": 0, "fast": 7}


def test_dtalites_list_of_demand_files(folder):
    """A link may name a mode by its key. Only the base scenario's files count, each times its factor."""
    settings = (
        "[agent_type],agent_type,name,,,\n,hov,carpool,,,\n"
        "[demand_file_list],file_sequence_no,file_name,agent_type,loading_scale_factor,scenario_index_vector\n"
        ",1,demand.csv,hov,2,0;1\n,2,demand.csv,hov,1,1\n,-1,demand.csv,hov,1,\n"
    )
    with noting(r"another period or scenario|toll_sov"):
        assert solved(folder(TOLLED, settings=settings))[0] == {"free": 0, "fast": 200}


def test_a_single_mode_is_no_class_and_pays_its_operating_cost(folder):
    path = folder(TOLLED, mode_type="mode_type,vot,operating_cost,demand_file\nsov,30,0.5,demand.csv\n")
    assert jaxmcf.read(path).classes is None
    assert solved(path)[1] == {"free": 20 + 2 * 0.5, "fast": 10 + 2 * (2 + 4.5)}


def test_totals_say_that_they_are_of_car_equivalents(folder):
    demand = "origin,destination,demand,class\n1,2,600,car\n1,2,200,lorry\n"
    path = folder(
        f"{ENDS},vdf_fftt,capacity\na,1,2,10,1000\n", demand=demand, classes="class,pce\ncar,1\nlorry,2\n"
    )
    summary = jaxmcf.solve(jaxmcf.read(path, classes=path / "classes.csv")).summary()
    assert "800 vehicles routed (1,000 car equivalents)" in summary
    assert "11,500 over all car equivalents, 11.5 for one" in summary


PERIODS = "agents:\n- type: auto\ndemand_periods:\n- {period: AM, time_period: 0700-0900}\n"
TIMED = f"{ENDS},vdf_fftt\n1,1,2,5\n"


def with_column(name, value=2):
    return f"{ENDS},vdf_fftt,{name}\n1,1,2,5,{value}\n"


@pytest.mark.parametrize(
    ("link", "others", "question", "answer"),
    [
        (
            TIMED,
            {"movement_tod": "mvmt_id,penalty\n1,600\n"},
            "its turn penalties",
            {"ignore": ["movement_tod.csv"]},
        ),
        (
            TIMED,
            {"movement": "ib_link_id,ob_link_id,capacity\n1,1,9\n"},
            "'capacity' is not",
            {"ignore": ["movement.csv:capacity"]},
        ),
        (
            TIMED,
            {"signal_timing_plan": "id,cycle\n1,60\n"},
            "its signals",
            {"ignore": ["signal_timing_plan"]},
        ),
        (TIMED, {"segment": "link_id,lanes\n1,1\n"}, "changes along a link", {"ignore": ["segment.csv"]}),
        (
            TIMED,
            {"link_tod": "link_id,time_day,lanes\n1,01111100_0700_0900,0\n"},
            "line 2: .* some times",
            {"period": "1000-1100"},
        ),
        (
            TIMED,
            {"settings": "base_demand_mode,log_file\n1,1\n"},
            "'basedemandmode'",
            {"ignore": ["base_demand_mode"]},
        ),
        (
            TIMED,
            {"settings": "[capacity_scenario],from_node_id\n,1\n"},
            "the section",
            {"ignore": ["capacity_scenario"]},
        ),
        (
            TIMED,
            {"yml": "demand_periods:\n- special_event: {enable: true}\n"},
            "special_event'",
            {"ignore": ["demand_periods.special_event"]},
        ),
        (
            TIMED,
            {"yml": PERIODS + "- {period: PM, time_period: 1600-1800}\n"},
            "the periods am, pm",
            {"period": "PM"},
        ),
        (
            TIMED,
            {"mode_type": "mode_type,demand_file\nsov,demand.csv\nhov,h.csv\n"},
            "'h.csv', is missing",
            {"ignore": ["h.csv"]},
        ),
        (TIMED, {"mode_type": "mode_type\nsov\nhov\n"}, "no mode names its demand", {"use": "hov"}),
        (with_column("toll"), {}, "its tolls have no value", {"toll_factor": 0}),
        (with_column("capacity", ""), {}, "1 of 1 links state no capacity", {"default_capacity": 900}),
        (with_column("capacity,lanes", "5400,3"), {}, "a lane seldom carries 5400", {"capacity_per": "link"}),
        (with_column("dir_flag", 0), {}, "line 2: a dir_flag of 0 may", {"ignore": ["dir_flag"]}),
        (with_column("VDF_cap2"), {}, "another period", {"period": "2"}),
        *(
            (with_column(name), {}, f"'{name}' is not", {"ignore": [name]})
            for name in ("VDF_PHF1", "toll_am", "cost")
        ),
        (SHORT_CUT, {"node": FIVE_NODES}, "may routes cross unmarked zones, such as 3", {"bar_zones": True}),
        (f"{ENDS},length,free_speed\n1,1,2,500,30\n", {}, "would take 17 hours", {"length_unit": "m"}),
        (
            f"{ENDS},length,free_speed\n1,1,2,1,60\n",
            {"node": TWO_NODES.replace("2,1,0", "2,0.009,0"), "config": "long_length,speed\nmile,mph\n"},
            "said to be in mi, but by the coordinates they are in km",
            {"length_unit": "km"},
        ),
    ],
)
def test_a_question_names_the_option_that_settles_it(folder, link, others, question, answer):
    path, (option, value) = folder(link, **others), *answer.items()
    with pytest.raises(jaxmcf.InputError, match=question) as asked:
        jaxmcf.read(path)
    assert f"--{option.replace('_', '-')}" in str(asked.value)
    assert option != "ignore" or value[0].replace("_", "") in str(asked.value).replace("_", "")
    assert sum(solved(path, **answer)[0].values()) >= 100


def test_all_questions_come_at_once_and_info_still_describes(folder, capsys):
    path = folder(with_column("toll,VDF_PHF1", "2,2"), signal_phase="id\n1\n", segment="link_id\n")
    assert main(["solve", str(path)]) == main(["info", str(path)]) == 2
    printed = capsys.readouterr()
    assert printed.err.count("3 things need an answer") == 2
    assert "equilibrium" in printed.out
    assert (
        main(
            ["solve", str(path), "--toll-factor", "1", "--ignore", "vdf_phf1", "--ignore", "signal_phase.csv"]
        )
        == 0
    )


def test_without_a_yaml_parser_the_settings_raise_a_question(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "yaml", None)
    with pytest.raises(
        jaxmcf.InputError, match=r"settings.yml: .* pip install pyyaml; --ignore settings.yml"
    ):
        jaxmcf.read(folder(BRIDGE, yml=PERIODS))


def test_info_and_the_summary_list_what_was_assumed_and_not_used(folder, capsys):
    path = folder("from_node_id,to_node_id,vdf_fftt,grade,vdf_A\n1,2,5,3,0\n", poi="poi_id\n1\n")
    assert main(["info", str(path)]) == main(["solve", str(path), "--json", "--out", str(path / "out")]) == 0
    printed, summary = capsys.readouterr(), json.loads((path / "out/summary.json").read_text())
    assert [line.partition(": ")[2] for line in summary["unused"]] == [
        "not using 'grade'",
        "not reading this file",
    ]
    assert "the links count from 1" in "".join(summary["assumed"])
    assert all(line in printed.out for line in (*summary["assumed"], *summary["unused"]))
    assert "note:" not in printed.err


@pytest.mark.parametrize(
    ("link", "others", "options", "complaint"),
    [
        (BRIDGE, {"node": None}, {}, "node.csv is missing"),
        (
            BRIDGE,
            {"demand": trips((1, 5, 1))},
            {},
            "demand.csv, line 2: zone 5 has 0 nodes; give a node that",
        ),
        (
            BRIDGE,
            {"demand": trips((1, 2, ""), (2, 1, ""))},
            {},
            "line 2: demand is empty, as in 2 of the 2 rows",
        ),
        (BRIDGE, {"settings": "first_through_node_id\n9\n"}, {}, "settings.csv, line 2: .* a node_id"),
        (BRIDGE, {"yml": "agents: [\n"}, {}, "settings.yml, line 2: not well-formed"),
        (BRIDGE, {}, {"use": "barge"}, "use is 'barge'; choose from all, auto"),
        (BRIDGE, {}, {"length_unit": "rod"}, "length_unit is 'rod'"),
        (BRIDGE, {}, {"zone_nodes": "nearest"}, "give it a position in zone.csv"),
        (f"{ENDS},vdf_fftt,vdf_type\n1,1,2,5,9\n", {}, {}, "line 2: vdf_type is '9'"),
        (f"{ENDS},vdf_fftt,dir_flag\n1,1,2,5,0\n", {}, {}, "line 2: a dir_flag of 0 may or may not"),
    ],
)
def test_a_fault_is_placed(folder, link, others, options, complaint):
    for path in (folder(link, **others), folder(link, **others) / "link.csv"):
        with pytest.raises(jaxmcf.InputError, match=complaint):
            jaxmcf.read(path, **options)


def test_links_have_lanes_units_and_two_ways(write):
    with noting("1 links that allow only bike, walk are closed"):
        problem = jaxmcf.read(write(GMNS).parent, toll_factor=2)
    network, times = problem.network, problem.cost
    assert (network.ids.tolist(), network.tail.tolist()) == (["a", "b", "b:reverse", "c"], [1, 2, 3, 1])
    assert (times.capacity.tolist(), times.free_flow_time.tolist()) == ([1800, 500, 500, 0], [2, 2, 2, INF])
    assert (times.fixed_cost[0], network.no_through.tolist(), network.zones) == (6, [1], {7: 1, 8: 3})
    assert entries(problem) == [(1, 3, 100)]


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("link.csv", "1,2,TRUE", "1,9,TRUE", "link.csv, line 2: to_node_id is '9'"),
        ("link.csv", "TRUE", "maybe", "line 2: directed is 'maybe'"),
        ("link.csv", ",500,30", ",500,", "line 3: a link needs a length and a free_speed"),
        ("demand.csv", "7,8", "7,5", "zone 5 has 0 nodes"),
        ("config.csv", "meters", "furlongs", "config.csv, line 2: long_length is 'furlongs'"),
    ],
)
def test_a_fault_in_a_sample_folder_is_placed(write, file, old, new, complaint):
    warnings.filterwarnings("ignore", ".*closed to")
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(write({**GMNS, file: GMNS[file].replace(old, new)}).parent)
