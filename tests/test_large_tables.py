"""A large table is split by compiled loops. They must read what Python's `csv` and `float` read."""

import warnings
from dataclasses import asdict
from decimal import Decimal

import numpy as np
import pytest

import jaxmcf
from jaxmcf.formats import columns, text
from jaxmcf_kernels import fields, host

ARCS = "tail,head\n1,2\n2,Zürich\nZürich,a b\na b,007\n007,1\n"
LABELS = ["1", "2", "2.0", "Zürich", "a b", "007"]
AMOUNTS = ["1", "2.5", "0", "1e3", "1.250", "+.5", "7.", "0.1234567890123456789012", "1_0", "١٢"]
FAULTS = [
    "",
    "x",
    "-1",
    "inf",
    "nan",
    "1,5",
    "1.2.3",
    "1e",
    "total",
    '"',
    'a"b',
    '"a""b"',
    '"1" ',
    "\x0b1",
    "\xa01",
]


@pytest.fixture
def always_packed(monkeypatch):
    """Also in several parts, and with a hash table that has to grow."""
    monkeypatch.setattr(columns, "LARGE_TABLE", 0)
    monkeypatch.setattr(fields, "FIRST_TABLE_SIZE", 4)
    monkeypatch.setattr(host, "STEPS_PER_THREAD", 10)
    monkeypatch.setattr(host, "STEPS_PER_PART", 50)


def untidy_table(seed):
    random = np.random.default_rng(seed)
    delimiter, has_commas = random.choice([",", ";", "\t", "|"]), random.random() < 0.2

    def written(cell):
        cell = random.choice(FAULTS) if random.random() < 0.01 else cell
        return random.choice(["{}", "{}", "{}", " {} ", '"{}"', ' " {}"']).format(cell)

    def row():
        amount = random.choice(AMOUNTS).replace(".", "," if has_commas else ".")
        cells = [*map(written, [*random.choice(LABELS, 2), amount]), *[""] * (random.random() < 0.1)]
        odd = random.choice(["", " ", delimiter * 2, delimiter.join(cells[:2]), delimiter.join(cells * 2)])
        return odd if random.random() < 0.05 else delimiter.join(cells)

    lines = (
        ["A title"] * (seed % 2) + [delimiter.join(["From", '"to"', "Trips"])] + [row() for _ in range(12)]
    )
    return random.choice(["\n", "\r\n"]).join(lines + [""] * random.integers(3))


def outcome(folder):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            demand = jaxmcf.read(folder / "arcs.csv").demand
    except jaxmcf.InputError as error:
        return str(error)
    return demand.origin.tolist(), demand.destination.tolist(), demand.amount.tolist()


def test_both_ways_give_the_same_demand_or_the_same_message(tmp_path, monkeypatch, always_packed):
    (tmp_path / "arcs.csv").write_text(ARCS, encoding="utf-8")
    unpacked, kinds = [], []
    monkeypatch.setattr(fields, "as_floats", lambda own, f=fields.as_floats: unpacked.append(own) or f(own))
    for seed in range(400):
        (tmp_path / "demand.csv").write_bytes(untidy_table(seed).encode())
        monkeypatch.setattr(columns, "LARGE_TABLE", np.inf)
        expected = outcome(tmp_path)
        monkeypatch.setattr(columns, "LARGE_TABLE", 0)
        assert outcome(tmp_path) == expected, seed
        kinds.append(type(expected))
    assert min(kinds.count(str), kinds.count(tuple), len(unpacked)) > 100


def packed(words):
    lines = text.Lines("".join(f"{word},x\n" for word in words).encode())
    return columns.packed(lines, 1, ",", 2).columns[0]


def test_numbers_get_the_bits_that_float_gives(always_packed):
    random = np.random.default_rng(0)
    values = random.normal(size=20_000) * 10.0 ** random.integers(-30, 30, 20_000)
    usual = [style.format(value) for value in values.tolist() for style in ("{!r}", "{:.6g}", "{:.17E}")]
    whole = random.integers(2**53, 2**59, 3000).tolist()
    ties = [
        str(int(float(one)) + int(np.spacing(float(one))) // 2 + off) for one in whole for off in (-1, 0, 1)
    ]
    near_ties = [f"{(Decimal(one) + Decimal(np.nextafter(one, 9))) / 2:.18g}" for one in random.random(5000)]
    extreme = [
        "1e308",
        "5e-324",
        "1e999",
        "-0",
        "0e999",
        "0" * 30 + "1",
        "9" * 19,
        "9" * 40,
        "1e-0",
        "1e00000005",
    ]
    for words in (usual, ties, near_ties, extreme):
        assert columns.as_numbers(packed(words)).tobytes() == np.array([*map(float, words)]).tobytes()
    assert not np.isnan(fields.as_floats(packed(usual[1::3]).packed)).all()
    assert np.isnan(fields.as_floats(packed(usual).packed)).mean() < 0.01  # few are left to Python


def test_what_is_no_number_is_not_taken_for_one(always_packed):
    words = ["", ".", "-", "+-1", "e5", ".e5", "1e", "1e+", "1e+-1", "1e1.0", "1..0", "1 0", "0x1", "1e5x5"]
    assert np.isnan(fields.as_floats(packed(words).packed)).all()


def test_a_large_table_is_never_split_into_lines_and_a_fault_names_its_line(tmp_path, monkeypatch):
    (tmp_path / "arcs.csv").write_text(ARCS, encoding="utf-8")
    rows = ["origin,destination,demand", *["1,2,0.5"] * 200_000]
    (tmp_path / "demand.csv").write_text("\n".join(rows))
    loaded = []
    monkeypatch.setattr(text, "_loaded", lambda path, f=text._loaded: loaded.append(f(path)) or loaded[-1])
    assert jaxmcf.read(tmp_path / "arcs.csv").demand.amount.sum() == 100_000
    assert "_all" not in vars(loaded[-1].lines)
    for row, complaint in (
        ("1,2,x", "demand is 'x'"),
        ("1,9,1", "destination 9"),
        ("1,2", "expected 3 fields"),
    ):
        (tmp_path / "demand.csv").write_text("\n".join([*rows[:150_000], row, *rows[150_000:]]))
        with pytest.raises(jaxmcf.InputError, match=f"demand.csv, line 150001: {complaint}"):
            jaxmcf.read(tmp_path / "arcs.csv")


@pytest.mark.usefixtures("always_packed")
def test_named_ends_are_tied_to_their_nodes_and_an_unknown_one_is_placed(tmp_path):
    (tmp_path / "arcs.csv").write_text("tail,head\nc,b\nb,a\na,c\n")
    (tmp_path / "demand.csv").write_text(pairs := "origin,destination,demand\na,b,1\nb,c,2\na,c,3\n")
    problem = jaxmcf.read(tmp_path / "arcs.csv")
    ends = problem.network.nodes[[problem.origin_index, problem.destination_index]]
    assert ends.tolist() == [["a", "b", "a"], ["b", "c", "c"]]
    for arguments in (asdict(problem.demand), vars(problem.demand)):
        assert jaxmcf.Demand(**arguments).origin.tolist() == ["a", "b", "a"]
    (tmp_path / "demand.csv").write_text(pairs + "b,z,1\n")
    with pytest.raises(jaxmcf.InputError, match="line 5: destination 'z' is not a node"):
        jaxmcf.read(tmp_path / "arcs.csv")
