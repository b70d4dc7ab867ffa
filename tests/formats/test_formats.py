import gzip

import numpy as np
import pytest

import jaxmcf
from jaxmcf.formats import limits
from references import DATA, needs_data

PLANAR = "3\n3\n2\n1 2 1 4\n2 3 1.5 -1\n1 3 5 9\n1 3 6\n2 3 1\n"
ARCS, PAIRS = (
    "tail,head,cost,capacity\n1,2,1,4\n2,3,1.5,\n1,3,5,9\n",
    "origin,destination,demand\n1,3,6\n2,3,1\n",
)
NET = """<NUMBER OF ZONES> 3
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 3
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
\t1\t2\t4\t10\t1\t0.15\t4\t0\t0\t1\t;
\t2\t3\tinf\t20\t1.5\t0.15\t4\t0\t100\t1\t;
\t1\t3\t9\t30\t5\t0.15\t4\t0\t0\t1\t;
"""
TRIPS = (
    "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 7.0\n<END OF METADATA>\nOrigin 1\n 3 : 6.0;\nOrigin 2\n 3 : 1.0;\n"
)
SAMPLES = {
    "planar": {"net": PLANAR},
    "telecom": {"C3.txt": "1 2 1 4\n2 3 1.5 -1\n1 3 5 9\n", "D3.txt": "1 3 6\n2 3 1"},
    "tntp": {"a_net.tntp": NET, "a_trips.tntp": TRIPS},
    "tables": {"arcs.csv": ARCS, "demand.csv": PAIRS},
}
SAVED_AS = {
    "plain": str.encode,
    "gzip": lambda content: gzip.compress(content.encode()),
    "BOM and CRLF": lambda content: content.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda content: content.encode("utf-16"),
    "blank lines": lambda content: content.replace("\n", " \n\n").encode(),
}


def read(folder, files, save="plain", **options):
    paths = [folder / (name + ".gz" * (save == "gzip")) for name in files]
    for path, content in zip(paths, files.values(), strict=True):
        path.write_bytes(SAVED_AS[save](content))
    return jaxmcf.read(paths[0], **{"objective": "linear", **options})


def assert_is_the_sample(problem):
    network, demand = problem.network, problem.demand
    assert (network.tail.tolist(), network.head.tolist()) == ([1, 2, 1], [2, 3, 3])
    assert (problem.cost.unit_cost.tolist(), problem.capacity.tolist()) == ([1, 1.5, 5], [4, np.inf, 9])
    assert (demand.origin.tolist(), demand.destination.tolist(), demand.amount.tolist()) == (
        [1, 2],
        [3, 3],
        [6, 1],
    )


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_gives_the_same_problem(tmp_path, kind, save):
    assert_is_the_sample(read(tmp_path, SAMPLES[kind], save))


@pytest.mark.parametrize(
    "arcs",
    [
        "tail;head;cost;capacity\n1;2;1;4\n2;3;1,5;\n1;3;5;9\n",
        "Tail\tHead\tCost\tCapacity\n1\t2\t1\t4\n2\t3\t1.5\t\n1\t3\t5\t9\n",
        'Roads\n\n From , To ,"Unit cost",Capacity (veh/h),\n1.0,2.0,1,4,\n,,,,\n2,3,"1,5",,\n1,3,5,9,\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, arcs):
    assert_is_the_sample(read(tmp_path, {"arcs.csv": arcs, "demand.csv": PAIRS}))


FAULTS = [
    ("planar", "net", "2 3 1\n", "", "line 7: the header promises 2 commodities but 1 follow"),
    ("planar", "net", " 5 9\n1 3 6\n2 3 1\n", "", "line 6: expected 4 fields"),
    ("planar", "net", "3\n3\n", "3\n2\n", "line 6: the header promises 2 arcs but 3 follow"),
    ("planar", "net", "3\n3\n", "3\n4\n", "line 7: the header promises 4 arcs but 3 follow"),
    ("planar", "net", "3\n2\n", "3\n1\n", "line 8: the header promises 1 commodities but 2 follow"),
    ("planar", "net", "3\n3\n", "2\n3\n", "line 5: head is '3'; it must be a node from 1 to 2"),
    ("planar", "net", "1.5", "nan", "line 5: cost is 'nan'"),
    ("planar", "net", "1 3 6", "1 3 -6", "line 7: amount is -6"),
    ("planar", "net", "1 2 1 4", "1.5 2 1 4", "line 4: tail is '1.5'"),
    ("planar", "net", PLANAR, "3\n3\n", "line 2: the file ends"),
    ("planar", "net", PLANAR, "\n", "the file is empty"),
    ("planar", "net", PLANAR, "Dear reader,\n", "line 1: not a format"),
    ("telecom", "D3.txt", "2 3 1", "2 3", "line 2: expected 3 fields"),
    ("telecom", "D3.txt", "2 3 1", "2 8 1", "line 2: destination 8 is not a node"),
    ("tntp", "a_net.tntp", "LINKS> 3", "LINKS> 4", "line 4: <NUMBER OF LINKS> is 4 but 3 follow"),
    ("tntp", "a_net.tntp", "NODES> 3", "NODES> 2", "line 2: <NUMBER OF NODES> is 2"),
    ("tntp", "a_net.tntp", "\t1.5\t", "\t\t", "line 8: free_flow_time is empty"),
    ("tntp", "a_net.tntp", "\t1.5\t", "\t-inf\t", "line 8: cost is -inf"),
    ("tntp", "a_net.tntp", "<END OF METADATA>\n", "", "line 6: expected <END OF METADATA>"),
    (
        "tntp",
        "a_trips.tntp",
        "Origin 2\n 3 : 1.0;\n",
        "",
        "line 2: <TOTAL OD FLOW> is 7.0 but the trips add up to 6",
    ),
    ("tntp", "a_trips.tntp", "1.0;\n", "1.", "line 7: the last row has no closing"),
    ("tntp", "a_trips.tntp", "6.0", "NaN", "line 5: amount is 'NaN'"),
    ("tntp", "a_trips.tntp", "3 : 6.0", "3 6.0", "line 5: expected entries"),
    ("tntp", "a_trips.tntp", "3 : 6.0", "9 : 6.0", "line 5: destination 9 is not a node"),
    ("tables", "arcs.csv", "1,3,5,9", "1,3,5", "line 4: expected 4 fields"),
    ("tables", "arcs.csv", "1,3,5,9", "1,3,5,9,2", "line 4: expected 4 fields"),
    ("tables", "arcs.csv", "1,3,5,9", "1,3,,9", "line 4: cost is empty"),
    ("tables", "arcs.csv", "1,3,5,9", '1,3,5,"9,000"', "line 4: capacity '9,000' is ambiguous"),
    ("tables", "arcs.csv", "1,2,1,4", '1,"2,1,4', "line 2: a quotation mark is never closed"),
    ("tables", "arcs.csv", "capacity", "capacty", "by --column capacity=capacty"),
    ("tables", "demand.csv", "2,3,1", "2,x,1", "line 3: destination 'x' is not a node"),
    ("tables", "demand.csv", "2,3,1", "2,3,-1", "line 3: amount is -1"),
]


@pytest.mark.parametrize(
    ("kind", "name", "good", "bad", "complaint"), FAULTS, ids=[fault[-1] for fault in FAULTS]
)
def test_a_fault_is_placed(tmp_path, kind, name, good, bad, complaint):
    assert_fault_is_placed(tmp_path, SAMPLES[kind], name, good, bad, complaint)


def assert_fault_is_placed(folder, files, name, good, bad, complaint):
    with pytest.raises(jaxmcf.InputError) as caught:
        read(folder, {**files, name: files[name].replace(good, bad, 1)})
    assert str(caught.value).startswith(str(folder / name))
    assert complaint in str(caught.value)


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_an_input_error_or_a_problem(tmp_path, kind):
    assert_damage_is_refused_or_harmless(tmp_path, SAMPLES[kind])


def assert_damage_is_refused_or_harmless(folder, files):
    random, refused = np.random.default_rng(0), 0
    junk = ["", "\n", " ", ";", ",", '"', "-", "nan", "1e999", "9" * 30, "\t", ":", "<", "~", "é", "\0"]
    for _ in range(400):
        name = random.choice(list(files))
        content, cut = files[name], random.integers(len(files[name]))
        damaged = (
            content[:cut] + junk[random.integers(len(junk))] + content[cut + random.choice([0, 1, 3, 999]) :]
        )
        try:
            read(folder, {**files, name: damaged})
        except jaxmcf.InputError:
            refused += 1
    assert refused > 100


def test_tntp_options(tmp_path):
    files = {
        **SAMPLES["tntp"],
        "a_net.tntp": NET.replace("THRU NODE> 1", "THRU NODE> 3"),
        "a_node.tntp": "Node X Y ;\n1 5 6 ;",
    }
    problem = read(tmp_path, files, toll_factor=0.02, distance_factor=0.1, demand_scale=0.5)
    assert problem.network.no_through.tolist() == [1, 2]
    assert problem.network.coordinates == {1: (5, 6)}
    assert (problem.cost.unit_cost.tolist(), problem.demand.amount.tolist()) == ([2, 5.5, 8], [3, 0.5])
    assert len(read(tmp_path, files, through_zones=True).network.no_through) == 0
    with pytest.raises(jaxmcf.InputError, match="no toll column"):
        read(tmp_path, {**files, "a_net.tntp": NET.replace("toll", "critical_speed")}, toll_factor=1)


def test_objectives(tmp_path):
    default = read(tmp_path, SAMPLES["tntp"], objective=None, toll_factor=0.02)
    assert (default.cost.alpha.tolist(), default.cost.fixed_cost.tolist()) == ([0.15] * 3, [0, 2, 0])
    assert np.isinf(default.capacity).all()
    assert read(tmp_path, SAMPLES["planar"], objective="kleinrock").cost.capacity.tolist() == [4, np.inf, 9]
    arcs = "tail,head,cost,capacity,alpha,beta\n1,2,1,4,2,0.5\n2,3,1.5,,,\n"
    tables = read(tmp_path, {"arcs.csv": arcs, "demand.csv": PAIRS}, objective="system-optimum")
    assert (tables.cost.alpha.tolist(), tables.cost.beta.tolist()) == ([2, 0.15], [0.5, 4])
    assert tables.objective == "system-optimum"
    with pytest.raises(jaxmcf.InputError, match="line 2: beta is -1"):
        read(tmp_path, {"arcs.csv": arcs.replace("0.5", "-1"), "demand.csv": PAIRS}, objective="equilibrium")


def test_a_missing_demand_file_is_named(tmp_path):
    with pytest.raises(jaxmcf.InputError, match=r"looked for a_trips\.tntp"):
        read(tmp_path, {"a_net.tntp": NET})
    (tmp_path / "peak").write_text(TRIPS)
    assert_is_the_sample(read(tmp_path, {"a_net.tntp": NET}, demand=tmp_path / "peak"))


def test_labels_that_look_alike(tmp_path):
    files = {
        "arcs.csv": "tail,head\nZu\u0308rich,Bern\nBERN,Chur\n",
        "demand.csv": "o,d,trips\nZürich,Bern,1\n",
    }
    with pytest.raises(jaxmcf.InputError, match="'BERN' and 'Bern' look like one node; --ignore spelling"):
        read(tmp_path, files)
    assert set(read(tmp_path, files, ignore=["spelling"]).network.nodes) == {"Zürich", "Bern", "BERN", "Chur"}


def test_broken_and_endless_gzip(tmp_path, monkeypatch):
    (tmp_path / "net").write_bytes(gzip.compress(PLANAR.encode())[:-9])
    with pytest.raises(jaxmcf.InputError, match="cut short"):
        jaxmcf.read(tmp_path / "net")
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    (tmp_path / "net").write_bytes(gzip.compress(b" " * 2**22))
    with pytest.raises(jaxmcf.InputError, match="more than 1 MiB"):
        jaxmcf.read(tmp_path / "net")


@needs_data
@pytest.mark.parametrize(
    ("file", "arcs", "demand"),
    [
        ("tntp/Braess-Example/Braess_net.tntp", 5, 6),
        ("tntp/Munich/munich_net.tntp", 1872, 2264377.3),
        ("tntp/Terrassa-Asymmetric/Terrassa-Asym_net.tntp", 3264, 25225746.76),
        ("tntp/Winnipeg/Winnipeg_net.tntp", 2836, 64784),
        ("tntp/Berlin-Center/berlin-center_net.tntp", 28376, 168222.302),
    ],
)
def test_public_networks_load_whole(file, arcs, demand):
    problem = jaxmcf.read(DATA / file, objective="linear")
    assert (len(problem.capacity), problem.demand.amount.sum()) == (arcs, pytest.approx(demand))
