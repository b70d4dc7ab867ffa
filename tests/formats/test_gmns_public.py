"""The public GMNS folders: each solves or is refused, and agrees with its TNTP twin where it has one."""

import pytest

import jaxmcf
from references import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def public(name, *demand, **options):
    return jaxmcf.read(DATA / name, *demand, **options)


REFUSED = {
    "Arlington_Signals": "no demand file",
    "aequilibrae-Coquimbo": "no demand file",
    "aequilibrae-Sioux_Falls": "no demand file",
    "path4gmns-ASU": "demand is empty, as in 2,024 of the 2,025 rows",
}
ASKED = {
    "grid2demand-DC_Downtown": (
        "^[^\n]*state no capacity; --default-capacity[^\n]*$",
        {"default_capacity": 1000},
    )
}


@needs_data
@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("gmns/*/")) if DATA else [])
def test_every_public_folder_solves_or_is_refused_for_a_true_reason(name):
    if name in REFUSED:
        with pytest.raises(jaxmcf.InputError, match=REFUSED[name]):
            public(f"gmns/{name}")
        return
    question, answer = ASKED.get(name, ("", {}))
    if question:
        with pytest.raises(jaxmcf.InputError, match=question):
            public(f"gmns/{name}")
    problem = public(f"gmns/{name}", **answer)
    if any("no path" in warning for warning in jaxmcf.describe(problem).warnings):
        assert "--penalty" in jaxmcf.solve(problem).message
        problem = public(f"gmns/{name}", penalty=1000, **answer)
    solution = jaxmcf.solve(problem)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok


@needs_data
@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("Sioux_Falls", "SiouxFalls"),
        ("plus-Sioux_Falls", "SiouxFalls"),
        ("aequilibrae-Sioux_Falls", "SiouxFalls"),
        ("plus-Berlin-Friedrichshain", "Berlin-Friedrichshain"),
    ],
)
def test_a_folder_agrees_with_its_tntp_twin(name, twin):
    net, demand = (next(DATA.glob(f"tntp/{twin}/*_{part}.tntp*")) for part in ("net", "trips"))
    own = public(f"gmns/{name}", demand, toll_factor=0) if name in REFUSED else public(f"gmns/{name}")
    first, second = (jaxmcf.solve(problem, tol=1e-9).objective for problem in (own, jaxmcf.read(net)))
    assert first == pytest.approx(second, rel=1e-6)
