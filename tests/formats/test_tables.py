"""Tables as people save them. Python's `csv` writes them, and the reader must find what it was given."""

import bz2
import csv
import gzip
import io
import subprocess
import sys

import numpy as np
import pytest

import jaxmcf
from samples import entries, notes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LABELS = [1, 2, "Zürich", "007", "a b", "x,y;z", 'the "5" pipe', "two\nlines"]


def arcs_file(write):
    text = io.StringIO()
    csv.writer(text).writerows([("tail", "head"), *((label, 1) for label in LABELS)])
    return write({"arcs.csv": text.getvalue()})


def untidy_table(random):
    """The text, its entries, and the line of each."""
    separator, end = ",;\t|"[random.integers(4)], ["\n", "\r\n", "\r"][random.integers(3)]
    mark, padding = random.choice([*".,"]), random.choice(["{}", "{}", " {}", "{} "])
    case = [str, str.upper, str.title][random.integers(3)]

    def row(*cells):
        text = io.StringIO()
        quoting = int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
        for cell in cells:
            csv.writer(own := io.StringIO(), delimiter=separator, quoting=quoting).writerow([cell])
            text.write(padding.format(own.getvalue().removesuffix("\r\n")) + separator)
        return text.getvalue()[:-1] + separator * random.choice([0, 0, 0, 1, 2])

    title = ["Trips by zone, 2030; draft", "", separator * 2][: random.integers(4)]
    lines, found, places = [*title, row(*map(case, ("from", "to", "trips (AM)")))], [], []
    for _ in range(8):
        lines += [random.choice(["", " ", separator, separator * 2, separator * 5])] * (random.random() < 0.2)
        found.append(
            (*(LABELS[one] for one in random.integers(len(LABELS), size=2)), random.integers(9) + 0.5)
        )
        places.append("\n".join(lines).count("\n") + 2)
        lines.append(row(*found[-1][:2], str(found[-1][2]).replace(".", mark)))
    return end.join(lines) + end * random.integers(3), found, places


@pytest.mark.parametrize("seed", range(150))
def test_an_untidy_table_gives_its_entries_and_a_fault_its_line(write, seed):
    text, expected, places = untidy_table(random := np.random.default_rng(seed))
    encoding = random.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"])
    pack = [bytes, bytes, gzip.compress, bz2.compress][random.integers(4)]
    demand = jaxmcf.read(arcs := arcs_file(write), write({"trips": pack(text.encode(encoding))})).demand
    assert [
        *zip(*(own.tolist() for own in (demand.origin, demand.destination, demand.amount)), strict=True)
    ] == expected
    before, _, after = text.rpartition("5")
    with pytest.raises(jaxmcf.InputError, match=f"trips, line {places[-1]}: .* it must be a number"):
        jaxmcf.read(arcs, write({"trips": f"{before}x{after}"}))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("links.txt", "tail head cost\n1 2 3.5\n"),
        ("links.dat", "A title\n\n  From   To    Cost  \n     1    2\t3.5\n\n"),
        ("links.tab", "# source\ttarget\tweight\n1\t2\t3,5\n"),
        ("LINKS.TXT", '"tail" "head" "unit cost"\n"1" "2" 3.5\n'),
    ],
)
def test_a_table_may_be_split_by_spaces_and_have_any_name(write, name, text):
    problem = jaxmcf.read(write({name: text, "Demand.TXT": "o d trips\n1 2 2\n"}))
    assert (problem.cost.unit_cost.tolist(), entries(problem)) == ([3.5], [(1, 2, 2)])


def test_an_encoding_is_given_or_its_guess_is_listed(write):
    files = {"arcs.csv": "tail,head\nŁódź,Köln\n", "demand.csv": "o,d,trips\nŁódź,Köln,1\n"}
    arcs = write({name: text.encode("cp1250") for name, text in files.items()})
    assert jaxmcf.read(arcs, encoding="cp1250").network.nodes.tolist() == ["Łódź", "Köln"]
    assert "guessed to be Windows-1252; --encoding" in notes(jaxmcf.read(arcs))
    for encoding, complaint in (("utf-8", "line 2: not text in utf-8"), ("runes", "encoding is 'runes'")):
        with pytest.raises(jaxmcf.InputError, match=complaint):
            jaxmcf.read(arcs, encoding=encoding)


def test_a_large_table_keeps_every_bit_and_a_fault_names_its_line(write):
    random, arcs = np.random.default_rng(0), arcs_file(write)
    amounts = random.random(300_000) * 10.0 ** random.integers(-30, 30, 300_000)
    rows = ["origin,destination,demand", *(f"1,Zürich,{amount!r}" for amount in amounts.tolist())]
    assert jaxmcf.read(arcs, write({"trips": "\n".join(rows)})).demand.amount.tobytes() == amounts.tobytes()
    for row, complaint in (
        ("1,2,x", "demand is 'x'"),
        ("1,9,1", "destination 9"),
        ("1,2", "expected 3 fields"),
    ):
        with pytest.raises(jaxmcf.InputError, match=f"trips, line 250001: {complaint}"):
            jaxmcf.read(arcs, write({"trips": "\n".join([*rows[:250_000], row, *rows[250_000:]])}))


def test_reading_a_table_imports_neither_pandas_nor_jax(write):
    arcs = write(
        {"arcs.csv": 'tail;head;cost\n"1";2;1,5;\n;;\n', "demand.csv": "o,d,trips,penalty\n1,2,1,\n"}
    )
    program = f"import sys, jaxmcf; jaxmcf.read({str(arcs)!r}); print({{'pandas', 'jax'}} & {{*sys.modules}})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_length_that_is_the_cost_has_a_say_in_the_decimal_mark(tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,demand\na,b,1\n")
    (arcs := tmp_path / "arcs.csv").write_text("tail;head;length;capacity\na;b;2.000;1,5\n")
    with pytest.raises(jaxmcf.InputError, match=r"line 2: length '2.000' is ambiguous"):
        jaxmcf.read(arcs)
