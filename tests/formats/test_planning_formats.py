"""SNDlib, OMX, square matrices, workbooks, and the tables that go with any network."""

import sys

import h5py
import numpy as np
import openpyxl
import pytest

import jaxmcf
from jaxmcf.model.classes import class_cost
from problems import INF
from references import DATA, needs_data
from samples import ARCS, CLASSES, NATIVE, PAIRS, SQUARES, XML, entries, omx_file, workbook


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
        (",1,2,3\n1,0,1,0\n22,0,0,1\n3,0,0,0\n", "line 3: origin 22 is not a node"),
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


def test_a_workbook_gives_the_clean_tables_result(write, tmp_path):
    clean, book = (
        jaxmcf.read(write({"arcs.csv": ARCS, "demand.csv": PAIRS})),
        jaxmcf.read(workbook(tmp_path / "town.xlsx")),
    )
    assert (entries(book), book.capacity.tolist()) == (entries(clean), clean.capacity.tolist())
    for capacity, complaint in (
        ("lots", "Capacity is 'lots'"),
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
        [3, 0, 5],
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


@needs_data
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
