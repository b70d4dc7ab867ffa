"""The benchmarks' command and their page name the same tables."""

import re
import runpy
from pathlib import Path

import scaling
from jaxmcf.generate import planar

ROOT = Path(__file__).parents[2]


def test_every_table_is_on_the_page():
    tables = runpy.run_path(str(ROOT / "benchmarks/__main__.py"))["TABLES"]
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert set(re.findall(r"`python benchmarks ([a-z-]+)`", page)) == set(tables)


def test_the_serial_share_is_part_of_the_critical_path(monkeypatch):
    monkeypatch.setitem(scaling.PROBLEMS, "small", lambda: planar(500, 5000))
    *_, serial, critical = scaling.cores("small")
    assert 0 < int(serial[:-1]) <= int(critical[:-1]) < 100
