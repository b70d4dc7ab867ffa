"""The command line on several devices, and as several processes."""

import json
import os
import re
import socket
import subprocess
import sys

import pytest

import jaxmcf
from jaxmcf.cli import cluster, main
from problems import slow
from references import DATA, needs_data

# On a GPU the order of a sum varies. Here each process but the first gets other last bits in its sums.
UNORDERED_SUMS = """
import jax
def unordered(*arguments, ordered=jax.ops.segment_sum, **options):
    return ordered(*arguments, **options) * (1 + 2.0**-51 * jax.process_index())
jax.ops.segment_sum = unordered
"""


def command(network, *flags, devices=1, before=""):
    """`before` is Python code that the process runs first."""
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    code = f"{before}\nimport sys, jaxmcf.cli; sys.exit(jaxmcf.cli.main())"
    words = [sys.executable, "-c", code, "solve", str(network), "--backend", "jax", "--json", *flags]
    return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def two_processes(network, folder, *flags):
    joined = "--coordinator", free_address(), "--processes", "2"
    return [
        command(
            network,
            *joined,
            "--process",
            str(one),
            "--out",
            str(folder / str(one)),
            *flags,
            before=UNORDERED_SUMS,
        )
        for one in range(2)
    ]


@pytest.fixture
def uneven(tmp_path):
    """23 origins."""
    main(["generate", "planar", "--nodes", "23", "--pairs", "300", "--out", str(tmp_path)])
    assert len(set(jaxmcf.read(tmp_path / "arcs.csv").origin_index)) == 23
    return tmp_path / "arcs.csv"


@pytest.fixture(params=["uneven", pytest.param("grid12", marks=[needs_data, pytest.mark.slow])])
def network(request):
    return request.getfixturevalue("uneven") if request.param == "uneven" else DATA / "grid/grid12"


def check_saved(network, printed, saved, devices):
    problem, headline = jaxmcf.read(network), json.loads(printed.splitlines()[-1])
    assert (headline["status"], headline["devices"]) == ("optimal", devices)
    assert headline["objective"] == pytest.approx(jaxmcf.solve(problem, backend="cpu").objective, rel=1e-6)
    assert jaxmcf.verify(problem, jaxmcf.load(saved, problem)).ok


def test_four_devices_give_one_devices_optimum(network, tmp_path):
    printed = command(network, "--save", str(tmp_path / "saved"), devices=4).communicate(timeout=300)[0]
    check_saved(network, printed, tmp_path / "saved", 4)


def test_entropic_shares_its_origins_among_four_devices(uneven, tmp_path):
    process = command(uneven, "--save", str(tmp_path / "saved"), "--method", "entropic", devices=4)
    check_saved(uneven, process.communicate(timeout=300)[0], tmp_path / "saved", 4)


@pytest.mark.parametrize(
    ("network", "method"),
    [
        *(("uneven", method) for method in ("cycles", "accpm")),
        *(slow("uneven", method) for method in ("pdcgm", "entropic")),
        pytest.param("grid12", "cycles", marks=[needs_data, pytest.mark.slow]),
    ],
    indirect=["network"],
)
def test_two_processes_give_one_devices_optimum_and_only_the_first_writes(network, tmp_path, method):
    both = two_processes(network, tmp_path, "--save", str(tmp_path / "saved"), "--method", method)
    printed = [process.communicate(timeout=300)[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    check_saved(network, printed[0], tmp_path / "saved", 2)
    assert ("{" in printed[1], (tmp_path / "0/arcs.csv").exists(), (tmp_path / "1").exists()) == (
        False,
        True,
        False,
    )


@pytest.mark.parametrize("victim", [0, 1])
def test_when_one_process_dies_the_other_ends_with_an_error_and_no_result(uneven, tmp_path, victim):
    both = two_processes(uneven, tmp_path, "--method", "subgradient", "--tol", "0", "--verbose")
    try:
        assert any(re.match(r"\s+3 ", line) for line in both[victim].stderr)
        both[victim].kill()
        complaint = both[1 - victim].communicate(timeout=90)[1]
    finally:
        for process in both:
            process.kill()
            process.communicate()
    assert both[1 - victim].returncode != 0
    assert re.search("another process is lost|distributed service", complaint)
    assert not (tmp_path / "0").exists()


def test_a_busy_port_is_named(uneven):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        joined = "--coordinator", f"127.0.0.1:{taken.getsockname()[1]}", "--processes", "2", "--process", "0"
        process = command(uneven, *joined)
        complaint = process.communicate(timeout=60)[1]
    assert (process.returncode, "in use" in complaint, "Traceback" in complaint) == (2, True, False)


@pytest.mark.parametrize("own", ["0", "1"])
def test_a_process_that_nobody_joins_says_so(uneven, own):
    joined = "--coordinator", free_address(), "--processes", "2", "--process", own
    process = command(
        uneven, *joined, before="import jaxmcf.cli.cluster as cluster; cluster.JOINING_SECONDS = 1"
    )
    complaint = process.communicate(timeout=60)[1]
    assert (process.returncode, "not all 2 processes joined" in complaint) == (1, True)


@pytest.mark.parametrize(
    ("host", "resolved", "listened"),
    [
        ("first-host", "192.0.2.7", "192.0.2.7"),
        ("first-host", "127.0.1.1", "0.0.0.0"),
        ("localhost", "127.0.0.1", "127.0.0.1"),
        ("127.0.0.1", "127.0.0.1", "127.0.0.1"),
        ("::1", "::1", "::1"),
    ],
)
def test_the_coordinator_listens_where_its_peers_can_reach_it_and_no_wider(
    host, resolved, listened, monkeypatch
):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(0, 0, 0, "", (resolved, 0))])
    assert cluster.listening_address(host) == listened


def test_under_slurm_a_process_keeps_all_the_gpus_that_it_sees(uneven, monkeypatch):
    slurm = {"JOB_ID": "1", "STEP_NODELIST": "localhost", "NTASKS": "1", "PROCID": "0", "LOCALID": "1"}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    before = "import atexit, jax; atexit.register(lambda: print(jax.config.read('jax_cuda_visible_devices')))"
    joined = "--coordinator", free_address(), "--processes", "1", "--process", "0"
    process = command(uneven, *joined, "--method", "highs", "--max-iterations", "0", before=before)
    assert process.communicate(timeout=120)[0].splitlines()[-1] == "all"
