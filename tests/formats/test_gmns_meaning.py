"""Lanes, movements, times of day, centroids and delay functions in GMNS folders, solved on paper."""

import math
import sqlite3

import pytest
from test_gmns import ENDS, HOURS, folder, solved, trips  # noqa: F401

import jaxmcf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO_ROADS = f"{ENDS},vdf_fftt,capacity,lanes\nshort,1,2,2,100,2\nlong,1,2,9,1e9,1\n"
JUNCTION = f"{ENDS},directed,vdf_fftt\nin,1,3,1,1\nleft,3,2,1,1\non,3,4,0,0.5\nround,4,2,1,7\n"
FOUR_NODES = "node_id,zone_id,node_type\n1,1,centroid\n2,2,centroid\n3,,\n4,,\n"
TURN = "mvmt_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"


@pytest.fixture
def gmns(folder):  # noqa: F811
    return folder


def queue_time(x, hours):
    congested = 60 - 20 * min(x, 1)
    queued = min(1, 2 * x**1.5 / hours)
    return 60 * 10 / (queued * congested / (1 + 0.5 * x**3) + (1 - queued) * (congested + 60) / 2)


@pytest.mark.parametrize("x", [0.6, 1.7])
@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"vdf_A": 0.2}, lambda x: 10 * (1 + 0.2 * x + 0.5 * x**3)),
        (
            {"vdf_type": 1, "conic_a": 4, "conic_b": 1},
            lambda x: 10 * (1 + math.hypot(4 - 4 * x, 1) - 4 + 4 * x),
        ),
        ({"vdf_type": 2, "cutoff_speed": 40, "vdf_cd": 2, "vdf_n": 1.5}, lambda x: queue_time(x, 3)),
        ({"vdf_type": 3}, lambda x: 10 * (1 + 0.5 * x ** (3 if x <= 1 else 6))),
        ({"vdf_type": 4}, lambda x: 10 * ((1.1 - 0.5 * x) / (1.1 - x) if x <= 1 else 6 * x**2)),
        ({"vdf_type": 5}, lambda x: 10 + 0.5 * (x - 1 + math.sqrt((x - 1) ** 2 + 3 * x))),
        (
            {"vdf_type": 6, "cycle_length": 90, "green_ratio": 0.4},
            lambda x: 10 * (1 + 0.5 * x**3) + 0.75 * 0.36 / (1 - 0.4 * min(x, 1)),
        ),
    ],
    ids=["modified", "conical", "qvdf", "bpr2", "inrets", "akcelik", "sandag"],
)
def test_each_of_taplites_functions(gmns, columns, time, x):
    own = {
        "vdf_length_mi": 10,
        "vdf_free_speed_mph": 60,
        "capacity": 100,
        "vdf_alpha": 0.5,
        "vdf_beta": 3,
    } | columns
    link = f"{ENDS},{','.join(own)}\na,1,2,{','.join(map(str, own.values()))}\n"
    path = gmns(link, settings=HOURS, demand=trips((1, 2, 300 * x)))
    assert solved(path)[1] == {"a": pytest.approx(time(x), abs=1e-6)}


def test_taplites_added_delay_per_mile(gmns):
    link = f"{ENDS},vdf_length_mi,vdf_fftt\na,1,2,3,10\n"
    assert solved(gmns(link, settings="first_through_node_id,added_delay_per_mile\n0,1.4\n"))[1] == {
        "a": 14.2
    }


@pytest.mark.parametrize(
    ("lanes", "flow", "time"),
    [
        ("1,short,1,bus\n2,short,2,bus\n", 0, math.inf),
        ("1,short,1,auto\n2,short,2,bus\n", 100, 2.3),
        ("2,short,2,bus\n", 100, 2.3),
        ("3,short,3,bike\n4,short,-1,bus\n", 100, 2 + 0.3 / 16),
    ],
)
def test_cars_have_only_the_lanes_that_allow_them(gmns, lanes, flow, time):
    found = solved(gmns(TWO_ROADS, lane=f"lane_id,link_id,lane_num,allowed_uses\n{lanes}"))
    assert (found[0]["short"], found[1]["short"]) == (flow, pytest.approx(time))


@pytest.mark.parametrize("others", [{}, {"use_definition": "use\nauto\nservice vehicle\n"}])
def test_a_use_of_several_words_is_no_car(gmns, others):
    link = f"{ENDS},vdf_fftt,allowed_uses\nshort,1,2,1,service vehicle\nlong,1,2,5,walk auto\n"
    assert solved(gmns(link, **others))[0] == {"short": 0, "long": 100}


@pytest.mark.parametrize(
    ("movements", "options", "cost"),
    [
        ("1,in,left,,bus\n", {}, 850),
        ("1,in,left,,bus\n", {"use": "bus"}, 200),
        ("1,in,left,,bus\n2,in,left,30,auto\n", {}, 250),
        ("1,in,left,NaN,NaN\n", {}, 200),
        ("1,in,left,,bus\n", {"u_turns": True}, 300),
        ("1,in,left,,bus\n2,on,on,0,\n", {}, 300),
    ],
)
def test_movements_have_uses_and_no_u_turn_dodges_them(gmns, movements, options, cost):
    path = gmns(JUNCTION, node=FOUR_NODES, movement=TURN + movements, use_definition="use\nauto\nbus\n")
    assert jaxmcf.solve(jaxmcf.read(path, **options)).objective == pytest.approx(cost)


def test_what_only_some_classes_may_use_raises_a_question(gmns):
    uses = {"use_definition": "use\nauto\nbus\n", "classes": "class\nauto\nbus\n"}
    path = gmns(JUNCTION, node=FOUR_NODES, movement=TURN + "1,in,left,,bus\n", **uses)
    with pytest.raises(jaxmcf.InputError, match="line 2: this turn is closed to auto"):
        jaxmcf.read(path, classes=path / "classes.csv")
    gmns(TWO_ROADS, movement=TURN, lane="link_id,allowed_uses\nshort,bus\n")
    with pytest.raises(jaxmcf.InputError, match="only some of a link's lanes"):
        jaxmcf.read(path, classes=path / "classes.csv")


@pytest.mark.parametrize(("settings", "cost"), [(None, 220), (HOURS, 850)])
def test_a_penalty_is_a_ban_only_beside_taplites_settings(gmns, settings, cost):
    link = JUNCTION.replace("vdf_fftt", "vdf_plf,vdf_fftt").replace(",1,1\n", ",1,1,1\n")
    link = link.replace("0,0.5", "0,1,0.5").replace("1,7", "1,1,7")
    path = gmns(link, node=FOUR_NODES, movement=TURN + "1,in,left,12,\n", settings=settings)
    assert jaxmcf.solve(jaxmcf.read(path)).objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("when", "period", "others", "flow"),
    [
        ("11111111_0000_2359,", None, {}, 0),
        ("01111100_0700_0900,", "07:00-08:30", {}, 0),
        ("01111100_0700_0900,", "sat 0700-0800", {}, 100),
        ("01111100_0700_0900,", "0900-1000", {}, 100),
        ("01111100_2200_0500,", "tue 0100-0200", {}, 0),
        ("01111100_2200_0500,", "mon 0100-0200", {}, 100),
        ("01111100_0500_1000,", None, {"settings": HOURS}, 0),
        (
            ",peak",
            "mon 0700-0800",
            {"time_set_definitions": "timeday_id,Monday,start_time,end_time\npeak,1,06:00,09:00\n"},
            0,
        ),
    ],
)
def test_a_change_by_time_of_day_holds_in_its_period(gmns, when, period, others, flow):
    path = gmns(TWO_ROADS, link_tod=f"link_id,time_day,timeday_id,lanes\nshort,{when},0\n", **others)
    assert solved(path, period=period)[0]["short"] == flow


def test_lanes_and_movements_change_by_time_of_day_too(gmns):
    peak = "11111111_0700_0900"
    lanes = {
        "lane": "lane_id,link_id\n5,left\n",
        "lane_tod": f"lane_id,time_day,allowed_uses\n5,{peak},bus\n",
    }
    turns = {
        "movement": TURN + "9,in,left,,\n",
        "movement_tod": "mvmt_id,time_day,penalty\n9,11111111_1600_1800,60\n",
    }
    path = gmns(JUNCTION, node=FOUR_NODES, **lanes, **turns)
    costs = [
        jaxmcf.solve(jaxmcf.read(path, period=own)).objective
        for own in ("0700-0800", "1200-1300", "1600-1700")
    ]
    assert costs == pytest.approx([850, 200, 300])
    with pytest.raises(jaxmcf.InputError, match="only at some times"):
        jaxmcf.read(path, period="0800-1000")


def test_a_period_chooses_its_demand_and_its_columns(gmns):
    settings = (
        "[demand_period],demand_period,time_period,\n,AM,0700_0800,\n,PM,1600_1800,\n"
        "[demand_file_list],file_name,demand_period,agent_type\n,demand.csv,AM,auto\n,late.csv,PM,auto\n"
    )
    link = f"{ENDS},capacity,VDF_fftt1,VDF_fftt2\na,1,2,100,10,20\n"
    path = gmns(link, settings=settings, late=trips((1, 2, 200)))
    assert [solved(path, period=own) for own in ("am", "PM")] == [
        ({"a": 100}, {"a": 11.5}),
        ({"a": 200}, {"a": 23}),
    ]


SHORT_CUT = f"{ENDS},vdf_fftt,facility_type\nc1,1,8,1,{{0}}\nroad,8,9,20,primary\n"
SHORT_CUT += "c2,9,2,1,{0}\nin,8,3,1,{0}\nout,3,9,1,{0}\nlate,9,4,1,{0}\n"


@pytest.mark.parametrize(
    ("kind", "node", "others"),
    [
        (
            "",
            "node_id,zone_id,node_type\n1,1,centroid\n2,2,centroid\n3,7,centroid\n4,7,centroid\n8,,\n9,,\n",
            {},
        ),
        ("connector", "node_id,zone_id\n8,\n9,\n1,1\n2,2\n3,7\n4,7\n", {}),
        ("Centroid connector", "node_id,zone_id\n8,\n9,\n1,1\n2,2\n3,7\n4,\n", {}),
        ("", "node_id,zone_id\n1,1\n2,2\n3,7\n8,0\n9,0\n4,4\n", {"settings": HOURS}),
    ],
)
def test_through_traffic_stays_on_the_road(gmns, kind, node, others):
    path = gmns(SHORT_CUT.format(kind), node=node, demand=trips((1, 2, 100), (7, 2, 1)), **others)
    assert jaxmcf.solve(jaxmcf.read(path)).objective == pytest.approx(2202)
    assert jaxmcf.solve(jaxmcf.read(path, through_zones=True)).objective == pytest.approx(402)


def test_a_zones_position_goes_before_its_number(gmns):
    link = f"{ENDS},directed,vdf_fftt\na,1,2,0,3\nb,2,3,1,40\n"
    path = gmns(
        link,
        node="node_id,x_coord,y_coord\n1,0,0\n2,4,0\n3,5,0\n",
        zone="zone_id,x_coord,y_coord\n1,0,0\n2,5,0\n",
    )
    assert jaxmcf.solve(jaxmcf.read(path)).objective == pytest.approx(4300)


def test_an_exact_heading_beats_a_look_alike(gmns):
    path = gmns(f"{ENDS},vdf_fftt\n1,5,6,3\n", node="_node_id,node_id,zone_id\n0,5,1\n1,6,2\n")
    assert solved(path) == ({1: 100}, {1: 3})


@pytest.mark.parametrize(
    ("toll", "value", "taken"),
    [
        ("toll", "($/h)\ncar,30", "free"),
        ("toll", "($/min)\ncar,30", "toll"),
        ("toll (cents)", "[$/h]\ncar,30", "toll"),
    ],
)
def test_a_value_of_time_is_in_the_unit_of_its_heading(gmns, toll, value, taken):
    path = gmns(
        f"{ENDS},vdf_fftt,{toll}\ntoll,1,2,10,2\nfree,1,2,13,0\n", classes=f"class,value_of_time {value}\n"
    )
    assert solved(path, classes=path / "classes.csv")[0][taken] == 100


def test_lengths_speeds_and_times_are_in_the_units_of_their_headings(gmns):
    link = f"{ENDS},length (ft),free_speed [mph],free_flow_time (s)\na,1,2,5280,30,\nb,1,2,,,150\n"
    assert solved(gmns(link))[1] == {"a": 2, "b": 2.5}


def test_a_classs_tolls_change_only_the_links_that_they_list(gmns):
    files = {"classes": "class,tolls\ncar,new.csv\n", "new": "id,toll\nb,1\n"}
    path = gmns(f"{ENDS},vdf_fftt,toll\na,1,2,10,9\nb,1,2,12,0\n", **files)
    assert solved(path, classes=path / "classes.csv")[0] == {"a": 0, "b": 100}


@pytest.mark.parametrize(("heading", "counts"), [("count", {"a": 0, "b": 90}), ("obs_volume", {"b": 90})])
def test_a_count_of_zero_is_one_unless_the_column_means_none_by_it(gmns, heading, counts):
    link = f"{ENDS},vdf_fftt,{heading}\na,1,2,1,0\nb,1,2,2,90\nc,1,2,3,-1\n"
    assert jaxmcf.read(gmns(link)).network.counts == counts


def test_aequilibraes_database_and_its_sides(gmns, tmp_path):
    (tmp_path / "demand.csv").write_text(trips((2, 1, 100)))
    with sqlite3.connect(tmp_path / "project_database.sqlite") as database:
        database.executescript(
            "create table links (link_id integer primary key, a_node integer, b_node integer,"
            " direction integer, distance real, modes text, speed_ab real, speed_ba real,"
            " travel_time_ab real, travel_time_ba real, capacity_ab real, capacity_ba real);"
            "insert into links values (7, 1, 3, 0, 2000, 'ct', 60, 30, null, null, 900, 100),"
            " (8, 3, 2, -1, 500, 'c', null, null, null, 10, null, 50),"
            " (9, 2, 1, 1, 10, 'w', 5, 5, 1, 1, 9, 9);"
            "create table nodes (node_id integer, is_centroid integer);"
            "insert into nodes values (1, 1), (2, 1), (3, 0);"
        )
    database.close()
    flow, time = solved(tmp_path / "project_database.sqlite")
    assert (flow, time["7:reverse"], time[8]) == ({7: 0, "7:reverse": 100, 8: 100, 9: 0}, 4.6, 34)
    assert solved(tmp_path) == (flow, time)
    link = f"{ENDS},direction,vdf_fftt,capacity_ab,capacity_ba\n1,1,2,0,10,900,100\n"
    assert solved(gmns(link, demand=trips((2, 1, 100))))[1]["1:reverse"] == 11.5
