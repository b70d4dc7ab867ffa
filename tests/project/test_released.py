"""Programs written against a release keep working, and what it saved still opens."""

import json
import warnings
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

import jaxmcf
from released import PROBLEMS, public_interface

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("file", sorted(RELEASED.glob("*/interface.json")), ids=lambda file: file.parent.name)
def test_every_name_argument_and_flag_is_still_there(file):
    today = public_interface()
    for name, before in json.loads(file.read_text()).items():
        assert set(before) <= set(today[name]), name
        if not name.startswith("jaxmcf "):
            by_position = list(takewhile(lambda argument: argument[0] != "*", before))
            assert today[name][: len(by_position)] == by_position, name
            assert all("=" in argument for argument in set(today[name]) - set(before)), name


@pytest.mark.parametrize(
    "file", sorted(RELEASED.glob("*/*.npz")), ids=lambda file: f"{file.parent.name}-{file.stem}"
)
def test_a_saved_solution_opens_whole_and_verifies(file):
    problem = PROBLEMS[file.stem]
    saved, fresh = jaxmcf.load(file, problem), jaxmcf.solve(problem)
    assert (saved.status, saved.objective) == (fresh.status, pytest.approx(fresh.objective, rel=2e-6))
    assert jaxmcf.verify(problem, saved).ok
    assert len(saved.history) == saved.iterations + 1
    assert saved.status in saved.summary()
    if saved.status == "optimal":
        np.testing.assert_allclose(saved.select_link(problem.network.ids).flow, saved.flow, atol=1e-9)
        assert jaxmcf.solve(problem, start=saved).status == "optimal"


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/results")), ids=lambda folder: folder.parent.name)
def test_a_folder_of_results_opens_and_compares_as_equal(folder):
    difference = jaxmcf.compare(folder, jaxmcf.solve(PROBLEMS["classes"])).difference
    np.testing.assert_allclose(difference, np.zeros(5), atol=1e-2)


REREAD = {  # the optimum of each folder's files: as they were read when it was saved, and today
    "flags": (3, 12),
    "both-ways": (3, 3),
    "e-notation": (21, 6),
    "link-model": (3, 6),
    "centroids": (14, 35),
    "positions": (3, 18),
    "u-turn": (9, 19.5),
    "no-u-turn": (33, 33),
}


@pytest.mark.parametrize("name", REREAD)
def test_a_solution_opens_whole_where_its_files_are_now_read_differently(name):
    folder = RELEASED / "9e678de/reread" / name
    problem = jaxmcf.read(next(folder.glob("net.*"), folder))
    with warnings.catch_warnings(record=True, action="always") as told:
        saved = jaxmcf.load(folder / "saved.npz", problem)
    assert (saved.objective, jaxmcf.solve(problem).objective) == pytest.approx(REREAD[name])
    assert jaxmcf.verify(saved.problem, saved).ok
    assert sum(path.flow for path in saved.paths()) == pytest.approx(problem.demand.amount.sum())
    assert (saved.problem is problem) == (not told) == (name == "no-u-turn")
    assert jaxmcf.verify(problem, saved).ok == (name == "no-u-turn")
