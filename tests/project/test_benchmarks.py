"""The benchmarks' page names every table, and those that look inside the solver still fit it."""

import re
import runpy
from pathlib import Path

import pytest

import gpu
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


def test_the_gpu_table_sees_the_compiling_of_a_new_network():
    on_cpu, on_device = (gpu.of_routing(lambda: planar(23, 37), backend) for backend in ("cpu", "jax"))
    assert on_device.objective == pytest.approx(on_cpu.objective)
    assert on_cpu.kernels == 0 < on_device.kernels
    assert 0 < on_device.compiling < on_device.cold
