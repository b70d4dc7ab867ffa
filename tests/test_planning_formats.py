"""GMNS, SNDlib, OMX, square matrices, workbooks, and the tables that go with any network."""

import gzip
import sys
import tracemalloc
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

import jaxmcf
from jaxmcf.model.classes import class_cost
from problems import INF
from references import DATA, needs_data

ARCS = "id,tail,head,cost,capacity\na,1,2,1.5,4\nb,2,3,2,\nc,3,1,1,9\n"
PAIRS = "origin,destination,demand\n1,2,1.5\n3,2,2\n"
GMNS = {
    "link.csv": "link_id,name,from_node_id,to_node_id,directed,"
    "length,lanes,capacity,free_speed,toll,allowed_uses\n"
    'a,"Main, East",1,2,TRUE,2000,2,900,60,3,\n'
    'b,,2,3,false,1000,,500,30,,auto\nc,,1,3,1,100,0,,,,"WALK, BIKE"\n',
    "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\n1,0,0,7,centroid\n2,1,0,7,\n3,2,0,8,\n",
    "config.csv": "dataset_name,long_length,speed\nx,meters,km/h\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n7,8,100\n",
}
GMNS_SETTINGS = {
    "settings.csv": "demand_period_starting_hours,demand_period_ending_hours,first_through_node_id\n6,9,2\n",
    "settings.yml": "agents:\n- {type: a, name: auto, vot: 9, pce: 2}\n"
    "demand_files:\n- {file_name: demand.csv, agent_type: a}\n",
    "use_group.csv": 'use_group,uses\nauto,"sov,hov"\n',
    "zone.csv": "zone_id,x_coord,y_coord,activity_nodes\n7,0,0,1;2\n8,2,0,\n",
}
NATIVE = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 1 2 ) # a comment
  B
)
LINKS (
  L1 ( A B ) 10.00 0.00 2.50 0.00 ( 40.00 1 160.00 3 )
)
DEMANDS (
  D1 ( B A ) 2 3.00 UNLIMITED
)
ADMISSIBLE_PATHS (
)
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes><node id="A"><coordinates><x>1</x><y>2</y></coordinates></node><node id="B"/></nodes>
<links><link id="L1"><source>A</source><target>B</target><routingCost>2.5</routingCost>
<preInstalledModule><capacity>10</capacity><cost>0</cost></preInstalledModule>
<additionalModules><addModule><capacity>160</capacity><cost>3</cost></addModule></additionalModules></link></links>
</networkStructure><demands><demand id="D1"><source>B</source><target>A</target>
<routingUnit>2</routingUnit><demandValue>3</demandValue></demand></demands></network>
"""
SQUARES = [
    ",1,2,3\n1,0,1.5,\n2,0,0,0\n3,0,2,0\n",
    "Trips;;;\n\nfrom / to;3;2;1\n3;;2;\n1;;1,5;\n2;;;\n",
    "0,1.5,0\n0,0,0\n0,2,0\n",
    "0,1,2,3\n1,0,1.5,0\n2,0,0,0\n3,0,2,0\n",
    "zone\t1\t2\t3\tTotal\n1\t0\t1.5\t0\t1.5\n2\t0\t0\t0\t0\n3\t0\t2\t0\t2\nTotal\t0\t3.5\t0\t3.5\n",
]
CLASSES = "class,share,pce,value_of_time,barred\ncar,0.8,,,\nlorry,0.2,2,0.5,b c\n"


@pytest.fixture
def write(tmp_path):
    def write(files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / next(iter(files))

    return write


def entries(problem):
    demand = problem.demand
    return sorted(
        zip(*(part.tolist() for part in (demand.origin, demand.destination, demand.amount)), strict=True)
    )


def test_gmns_links_have_lanes_units_and_two_ways(write):
    with pytest.warns(UserWarning, match="1 links that allow only bike, walk are closed"):
        problem = jaxmcf.read(write(GMNS).parent, toll_factor=2)
    network, times = problem.network, problem.cost
    assert (network.ids.tolist(), network.tail.tolist()) == (["a", "b", "b:reverse", "c"], [1, 2, 3, 1])
    assert (times.capacity.tolist(), times.free_flow_time.tolist()) == ([1800, 500, 500, 0], [2, 2, 2, INF])
    assert (times.fixed_cost[0], network.no_through.tolist(), network.zones) == (6, [1], {7: 1, 8: 3})
    assert entries(problem) == [(1, 3, 100)]


@pytest.mark.filterwarnings("ignore:.*closed to")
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
def test_a_fault_in_gmns_is_placed(write, file, old, new, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(write({**GMNS, file: GMNS[file].replace(old, new)}).parent)


@pytest.mark.parametrize("content", [NATIVE, XML], ids=["native", "xml"])
def test_sndlib(write, content):
    problem = jaxmcf.read(write({"net": content}))
    assert (entries(problem), problem.network.coordinates) == ([("B", "A", 6)], {"A": (1, 2)})
    assert jaxmcf.solve(problem).objective == pytest.approx(15)
    bare = write({"net": content.replace("10.00", "0").replace(">10<", ">0<")})
    with pytest.raises(jaxmcf.InputError, match=r"no link has installed capacity.*--module-capacity"):
        jaxmcf.read(bare)
    assert jaxmcf.read(bare, module_capacity=True).capacity.tolist() == [160]
    with pytest.raises(jaxmcf.InputError, match="cut short"):
        jaxmcf.read(write({"net": content[: content.index("D1")]}))


@pytest.mark.parametrize("square", SQUARES)
def test_a_square_matrix_gives_the_pairs(write, square):
    assert entries(jaxmcf.read(write({"arcs.csv": ARCS, "demand.csv": square}))) == [(1, 2, 1.5), (3, 2, 2)]


@pytest.mark.parametrize(
    ("square", "complaint"),
    [
        (",1,2,3\n1,0,1,0\n2,0,0,0\n", "line 3: .* cut short"),
        (
            ",1,2,3\n1,0,1,0\n22,0,0,0\n3,0,0,0\n",
            "line 3: zone 22 has a row but no column, and 2 a column .* mistyped",
        ),
        (",1,2,3\n1,0,x,0\n2,0,0,0\n3,0,0,0\n", "line 2: demand is 'x'"),
        (SQUARES[-1].replace("0\t2\n", "0\t7\n"), "line 4: .* the total"),
        ("0,1\n2,0\n", "no labels does not fit 3 zones"),
        (",1,9\n1,0,1\n9,0,0\n", "line 2: destination 9 is not a node"),
    ],
)
def test_a_fault_in_a_square_matrix_is_placed(write, square, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(write({"arcs.csv": ARCS, "demand.csv": square}))


def test_a_row_of_totals_is_not_taken_for_an_arc(write):
    with pytest.raises(jaxmcf.InputError, match="line 5: this looks like a row of totals"):
        jaxmcf.read(write({"arcs.csv": ARCS + "Total,6,6,4.5,13\n", "demand.csv": PAIRS}))


def omx_file(path, value=2.0):
    with h5py.File(path, "w") as file:
        file["data/am"], file["data/pm"] = [[0, value, -1], [0, 0, 0], [0, 1.5, 0]], np.ones((3, 3))
        file["data/am"].attrs["NA"], file["lookup/taz"], file["lookup/district"] = -1, [3, 2, 1], [5, 5, 6]
    return path


def test_omx(write, tmp_path):
    arcs, trips = write({"arcs.csv": ARCS}), omx_file(tmp_path / "trips.omx")
    assert entries(jaxmcf.read(arcs, trips, matrix="am")) == [(1, 2, 1.5), (3, 2, 2)]
    with pytest.raises(jaxmcf.InputError, match="with --matrix: am, pm"):
        jaxmcf.read(arcs, trips)
    with pytest.raises(jaxmcf.InputError, match="from zone 3 to 2: amount is nan"):
        jaxmcf.read(arcs, omx_file(trips, np.nan), matrix="am")


def test_a_compression_that_hdf5_lacks_is_named(write, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        matrix = file.create_dataset(
            "data/am", (3, 3), "f8", chunks=(3, 3), compression=32001, allow_unknown_filter=True
        )
        matrix.id.write_direct_chunk((0, 0), bytes(40))
    with pytest.raises(jaxmcf.InputError, match="filter blosc; get it with pip install hdf5plugin"):
        jaxmcf.read(write({"arcs.csv": ARCS}), tmp_path / "trips.omx")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("tail,end,cost\n1,2,3\n", "line 1: the header has no column 'head'"),
        (b"SQLite format 3\0\x10\0\x01\x01", "an SQLite database"),
        ('<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "network_v2.dtd">\n<network/>', "a MATSim network"),
        ('<network><nodes><node id="1" x="0" y="0"/></nodes></network>', "a MATSim network"),
        ('<?xml version="1.0"?>\n<osm version="0.6"/>', "an OpenStreetMap extract"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_true_cause(write, content, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.read(write({"net": content}))


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"arcs.csv": "tail,head,cost,alpha\n1,2,1,1\n3,2,1,1\n"}, "not using 'alpha' under linear costs"),
        ({"arcs.csv": ARCS, "turns.csv": "a,b,delay\n1,2,9\n"}, "turns.csv: its turns are not applied"),
        (
            {"arcs.csv": ARCS, "demand.csv": "<TOLL FACTOR> 2\n<END OF METADATA>\nOrigin 1\n2 : 1;\n"},
            "line 1: not using <TOLL FACTOR>",
        ),
    ],
)
def test_other_readers_name_what_they_do_not_apply(write, files, warning):
    write({"demand.csv": PAIRS})
    with pytest.warns(UserWarning, match=warning):
        assert any(warning in line for line in jaxmcf.describe(jaxmcf.read(write(files))).unused)


def workbook(path, capacity=4):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheets = {
        "Network": [
            ["The town"],
            [],
            ["ID", "From", "To", "Cost", "Capacity"],
            ["a", 1.0, 2, 1.5, capacity],
            ["b", 2, 3, 2],
            ["c", 3, 1, 1, 9],
        ],
        "Demand": [["Origin", "Destination", "Trips"], [1, 2, 1.5], [3, 2, 2]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_clean_tables_result(write, tmp_path):
    clean, book = (
        jaxmcf.read(write({"arcs.csv": ARCS, "demand.csv": PAIRS})),
        jaxmcf.read(workbook(tmp_path / "town.xlsx")),
    )
    assert (entries(book), book.capacity.tolist()) == (entries(clean), clean.capacity.tolist())
    for capacity, complaint in (
        ("lots", "capacity is 'lots'"),
        ("=2+2", "the formula in column 5 has no value"),
    ):
        with pytest.raises(jaxmcf.InputError, match=f"sheet 'Network', row 4: {complaint}"):
            jaxmcf.read(workbook(tmp_path / "town.xlsx", capacity))


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    book = workbook(tmp_path / "town.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(jaxmcf.InputError, match=r"needs openpyxl; get it with pip install 'jaxmcf\[excel\]'"):
        jaxmcf.read(book)


def test_classes_take_shares_own_files_or_their_rows(write, tmp_path):
    tolled = (
        ARCS.replace("capacity\n", "capacity,toll\n")
        .replace("4\n", "4,3\n")
        .replace(",\n", ",,\n")
        .replace("9\n", "9,\n")
    )
    arcs = write(
        {"arcs.csv": tolled, "demand.csv": PAIRS, "classes.csv": CLASSES, "own.csv": "id,toll\nc,5\n"}
    )
    problem = jaxmcf.read(arcs, classes=tmp_path / "classes.csv")
    lorry = problem.classes["lorry"]
    np.testing.assert_allclose(problem.demand.amount, [1.2, 1.6, 0.3, 0.4])
    assert (lorry.equivalents, class_cost(lorry, problem.network).tolist(), problem.cost.unit_cost[0]) == (
        2,
        [6, INF, INF],
        1.5,
    )
    write({"classes.csv": "class,demand,tolls\ncar,,\nlorry,big.csv,own.csv\n", "big.csv": SQUARES[0]})
    write({"demand.csv": "origin,destination,demand,class\n1,3,7,car\n"})
    problem = jaxmcf.read(arcs, classes=tmp_path / "classes.csv")
    assert (problem.demand.amount.tolist(), problem.classes["lorry"].toll.tolist()) == (
        [7, 1.5, 2],
        [0, 0, 5],
    )
    with pytest.raises(jaxmcf.InputError, match="give their table with --classes"):
        jaxmcf.read(arcs)


def test_each_class_takes_its_own_matrix_of_the_demand_file_beside_the_network(write, tmp_path):
    arcs = write({"arcs.csv": ARCS, "classes.csv": "class,matrix\nearly,am\nlate,pm\n"})
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, amount in (("am", 3), ("pm", 8)):
        sheet = book.create_sheet(title)
        sheet.append(["origin", "destination", "demand"])
        sheet.append([1, 2, amount])
    book.save(tmp_path / "demand.xlsx")
    demand = jaxmcf.read(arcs, classes=tmp_path / "classes.csv").demand
    assert (demand.user_class.tolist(), demand.amount.tolist()) == (["early", "late"], [3, 8])


def test_background_penalties_and_closures(write, tmp_path):
    pairs = "origin,destination,demand,penalty\n1,2,1.5,4\n3,2,2,\n"
    arcs = write({"arcs.csv": ARCS, "demand.csv": pairs, "old.csv": "From,To,Volume,Cost\n3,1,2,9\n"})
    problem = jaxmcf.read(arcs, background=tmp_path / "old.csv", penalty=50, close=["b"])
    assert (problem.background.tolist(), problem.demand.penalty.tolist()) == ([0, 0, 2], [4, 50])
    assert problem.cost.unit_cost[1] == INF


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path.read_bytes()


ENTITIES = (
    '<!DOCTYPE a [<!ENTITY e0 "lol">'
    + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    + "]>"
)
BOMBS = {
    "planar": (lambda _: "1000000000 1 0\n1 2 1 1\n", "beyond the limit of 100,000,000"),
    "tntp": (
        lambda _: "<NUMBER OF NODES> 1000000000\n<END OF METADATA>\n1 2 1 1 1 0 0 ;\n",
        "beyond the limit",
    ),
    "dimacs": (lambda _: "p min 1000000000 1\na 1 2 0 1 1\n", "beyond the limit"),
    "gzip": (lambda _: gzip.compress(b"\n" * 2**23) * 100, "unzips to more than 200 times"),
    "xml": (lambda _: f'<?xml version="1.0"?>\n{ENTITIES}<network>&e9;</network>', "line 2: a DOCTYPE"),
    "workbook": (
        lambda path: zipped(path, {"xl/workbook.xml": b" " * 2**25}),
        "unzips to more than 200 times",
    ),
    "workbook's xml": (lambda path: zipped(path, {"xl/workbook.xml": ENTITIES}), "declares XML entities"),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_in_little_memory(write, tmp_path, kind):
    make, complaint = BOMBS[kind]
    file = write({"net": make(tmp_path / "draft")})
    tracemalloc.start()
    try:
        with pytest.raises(jaxmcf.InputError, match=complaint):
            jaxmcf.read(file)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_matrix_that_claims_a_vast_size_is_refused(write, tmp_path):
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file.create_dataset("data/am", (10**6, 10**6), "f8", chunks=(1, 1000))
    with pytest.raises(jaxmcf.InputError, match="beyond the limit"):
        jaxmcf.read(write({"arcs.csv": ARCS}), tmp_path / "trips.omx")


def mangled(content, random):
    pieces = [
        b"",
        b"\n",
        b",",
        b" ",
        b"(",
        b")",
        b'"',
        b"<",
        b"-1",
        b"0",
        b"nan",
        b"inf",
        b"1e400",
        b"x",
        b"\xff",
        b"9" * 40,
    ]
    for _ in range(random.integers(1, 4)):
        start = int(random.integers(len(content) + 1))
        stop = start + int(random.choice([0, 1, 1, 3, 30, len(content)]))
        content = content[:start] + pieces[random.integers(len(pieces))] + content[stop:]
    return content


def fuzz(write, folder, seeds):
    tables = {"arcs.csv": ARCS, "demand.csv": PAIRS}
    samples = [
        ({"net": NATIVE}, {}),
        ({"net": XML}, {}),
        (GMNS, {}),
        ({**GMNS, **GMNS_SETTINGS}, {}),
        ({"arcs.csv": ARCS, "demand.csv": SQUARES[1]}, {}),
        ({"arcs.csv": ARCS, "demand.csv": SQUARES[3]}, {}),
        ({**tables, "classes.csv": CLASSES}, {"classes": folder / "classes.csv"}),
        ({**tables, "old.csv": "id,flow\na,1\n"}, {"background": folder / "old.csv"}),
        ({"town.xlsx": workbook(folder / "town.xlsx").read_bytes()}, {}),
        (
            {"arcs.csv": ARCS, "t.omx": omx_file(folder / "t.omx").read_bytes()},
            {"demand": folder / "t.omx", "matrix": "am"},
        ),
    ]
    refused = 0
    for seed in seeds:
        random, (files, options) = np.random.default_rng(seed), samples[seed % len(samples)]
        for earlier in GMNS_SETTINGS:
            (folder / earlier).unlink(missing_ok=True)
        name = random.choice([*files])
        content = files[name].encode() if isinstance(files[name], str) else files[name]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                jaxmcf.read(write({**files, name: mangled(content, random)}), **options)
            except jaxmcf.InputError:
                refused += 1
    return refused


def test_only_input_errors_come_out_of_mangled_files(write, tmp_path):
    assert 400 < fuzz(write, tmp_path, range(900)) < 900


@needs_data
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_public_sndlib_networks_agree_in_both_syntaxes():
    for name in ("abilene", "atlanta", "germany50", "polska", "ta2"):
        native, xml = (
            jaxmcf.read(DATA / f"sndlib/{name}.{kind}", module_capacity=True) for kind in ("txt", "xml")
        )
        assert (entries(native), native.capacity.tolist()) == (entries(xml), xml.capacity.tolist())


@needs_data
def test_a_public_omx_file(write):
    with h5py.File(DATA / "omx/example.omx") as file:
        zones, total = file["lookup/NO"][()], file["data/TRANSFERS"][()].sum()
    arcs = write({"arcs.csv": "tail,head\n" + "".join(f"{zone},0\n" for zone in zones)})
    assert jaxmcf.read(
        arcs, DATA / "omx/example.omx", matrix="TRANSFERS"
    ).demand.amount.sum() == pytest.approx(total)
