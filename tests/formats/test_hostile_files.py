"""Bombs are refused in little memory, and mangled files raise nothing but `InputError`."""

import gzip
import tracemalloc
import warnings
import zipfile

import h5py
import numpy as np
import pytest

import jaxmcf
from samples import (
    ARCS,
    CLASSES,
    GMNS,
    GMNS_SETTINGS,
    NATIVE,
    PAIRS,
    SQUARES,
    XML,
    omx_file,
    workbook,
)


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


def with_entities(path):
    with zipfile.ZipFile(workbook(path)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    return zipped(path, members | {"xl/workbook.xml": ENTITIES.encode() + members["xl/workbook.xml"]})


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
    "workbook's xml": (with_entities, "EntitiesForbidden"),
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
