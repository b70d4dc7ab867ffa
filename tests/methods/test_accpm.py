import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxmcf
from jaxmcf.methods import Accpm, DantzigWolfe
from jaxmcf.methods.accpm import centre, method, tuning
from papers import ACCPM_ITERATIONS
from problems import BACKENDS
from references import DATA, listed_optima, needs_data

SEED = 0
ENOUGH = 300  # iterations: about three times what the generated problems take
QUICK = {
    "cpu": {
        "planar30",
        "planar50",
        "planar100",
        "planar300",
        "grid1",
        "grid2",
        "grid3",
        "grid4",
        "grid5",
        "grid7",
    },
    "jax": {"planar30"},
}


def table_4():
    for row in listed_optima():
        files = row["files"].split()
        name = files[0].split("/")[-1]
        for backend in BACKENDS if files[0] in ACCPM_ITERATIONS and not row["options"] else []:
            is_quick = name in QUICK[backend] or (backend == "cpu" and name.endswith(".txt"))
            marks = [] if is_quick else [pytest.mark.slow]
            yield pytest.param(
                files[0], row, ACCPM_ITERATIONS[files[0]], backend, marks=marks, id=f"{name}-{backend}"
            )


@needs_data
@pytest.mark.parametrize(("file", "row", "iterations", "backend"), list(table_4()))
def test_meets_the_listed_optimum_in_about_the_papers_iterations(file, row, iterations, backend):
    problem = jaxmcf.read(DATA / file)
    solution = jaxmcf.solve(problem, "accpm", backend, tol=1e-5)
    optimum, accuracy = float(row["optimum"]), float(row["accuracy"])
    assert solution.status == "optimal"
    assert solution.lower_bound <= optimum * (1 + accuracy)
    assert solution.objective >= optimum * (1 - accuracy - 1e-8)
    assert solution.iterations <= 1.5 * iterations
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("cuts", "variables"), [(7, 3), (3, 7)])
def test_the_centre_minimises_the_barrier(backend, cuts, variables):
    random = np.random.default_rng(cuts)
    slope, proximal_centre = random.normal(size=(cuts, variables)), random.random(variables)
    offset, weight, ones = 0.1 + np.abs(slope).sum(1), np.arange(1.0, variables + 1), np.ones(variables)
    region = centre.Localisation(slope, offset, weight, 2 * ones, proximal_centre, np.inf * ones)
    outside = centre.Point(30 * ones, ones, np.ones(cuts), np.ones(cuts))

    def barrier(x):
        slack = offset + slope @ x
        is_inside = min(x.min(), slack.min()) > 0
        return (
            np.sum((x - proximal_centre) ** 2) - weight @ np.log(x) - np.log(slack).sum()
            if is_inside
            else 1e9
        )

    found, _ = centre.analytic_centre(region, outside, backend, tolerance=1e-8)
    least = minimize(barrier, ones / 2, method="Nelder-Mead", options={"fatol": 1e-12, "maxfev": 10**5}).fun
    assert barrier(found.x) <= least + 1e-8


@pytest.fixture(scope="module")
def planar():
    return jaxmcf.generate.planar(30, 100, seed=SEED)


def solved(problem, settings):
    solution = jaxmcf.solve(problem, settings, "cpu", max_iterations=ENOUGH)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    return solution


def series(solution, key):
    """One detail of every step that has it."""
    return np.array([step.details[key] for step in solution.history if key in step.details])


def test_centres_take_far_fewer_queries_than_the_vertices_of_kelleys_method(planar):
    solution = solved(planar, Accpm())
    kelley = jaxmcf.solve(planar, DantzigWolfe(aggregated=True, smoothing=False), "cpu")
    assert solution.iterations < 0.6 * kelley.iterations
    assert len(series(solution, "no centre")) == 0
    assert 1 <= series(solution, "Newton steps").mean() < 5  # each starts from the last centre


def test_the_weight_on_the_objective_cut_saves_queries(planar, monkeypatch):
    def unweighted(region, *others):
        return centre.analytic_centre(region._replace(barrier_weight=np.ones(len(region.upper))), *others)

    weighted = solved(planar, Accpm())
    monkeypatch.setattr(method, "analytic_centre", unweighted)
    assert weighted.iterations < 0.95 * solved(planar, Accpm()).iterations


def test_rows_enter_and_leave_the_active_set(planar):
    active, every = (
        series(solved(planar, Accpm(active_set=switch)), "priced rows") for switch in (True, False)
    )
    assert set(every) == {len(planar.capacity)}
    assert max(active[0], active[-1]) < active.max() < len(planar.capacity) / 2


def test_cuts_are_eliminated_periodically(planar):
    thinned, kept = (solved(planar, Accpm(column_elimination=switch)) for switch in (True, False))
    assert series(kept, "cuts")[-1] == kept.iterations
    dropped = {
        step.number: step.number - step.details["cuts"] for step in thinned.history if "cuts" in step.details
    }
    steps = [number - 1 for number in dropped if dropped[number] > dropped.get(number - 1, np.inf)]
    assert steps
    assert all(number % tuning.ELIMINATION_PERIOD == 0 for number in steps)


def test_the_proximal_term_keeps_the_first_prices_within_a_few_radii(planar):
    near, boxed = (
        jaxmcf.solve(planar, Accpm(proximal=switch, radius=1e-6), "cpu", max_iterations=1)
        for switch in (True, False)
    )
    radius = series(near, "radius")[0]
    assert 0 < near.price.max() < 5 * radius
    assert 100 * radius < boxed.price.max() < tuning.BOX_RADII * radius


def test_a_box_can_stand_in_for_the_proximal_term(planar):
    boxed = solved(planar, Accpm(proximal=False))
    assert len(series(boxed, "no centre")) == 0


def test_a_radius_that_is_far_too_small_is_corrected(planar):
    radius = series(solved(planar, Accpm(radius=1e-6)), "radius")
    assert radius.max() > 1000 * radius[0]


def test_the_radius_narrows_again_but_never_below_the_first(planar):
    radius = series(solved(planar, Accpm()), "radius")
    assert np.diff(radius).min() < 0
    assert radius.min() == radius[0]


def test_the_proximal_centre_moves_with_the_best_prices(planar, monkeypatch):
    """With the radius held fixed, only that lets prices travel many radii."""
    monkeypatch.setattr(tuning, "RADIUS_FACTOR", 1.0)
    solution = jaxmcf.solve(planar, Accpm(radius=1e-6), "cpu", max_iterations=20)
    assert solution.price.max() > 10 * series(solution, "radius").max()


@pytest.mark.parametrize("cost", ["bpr", "kleinrock"])
def test_marginal_costs_in_the_centre_solve_a_smooth_problem_in_few_queries(planar, cost):
    costs = {
        "bpr": jaxmcf.BPR(planar.cost.unit_cost, planar.capacity),
        "kleinrock": jaxmcf.Kleinrock(1.5 * planar.capacity),
    }
    solution = solved(jaxmcf.Problem(planar.network, planar.demand, costs[cost]), Accpm())
    assert len(series(solution, "no centre")) == 0


@pytest.mark.parametrize("seed", [0, 1])
def test_the_line_search_keeps_a_steep_cost_from_diverging(seed):
    base = jaxmcf.generate.planar(15, 40, seed=seed)
    steep = jaxmcf.BPR(base.cost.unit_cost, base.capacity / 2, 0.15, 10)
    assert solved(jaxmcf.Problem(base.network, base.demand, steep), Accpm()).iterations < 200


def test_the_lp_finishes_when_no_centre_can_be_found(monkeypatch):
    problem = jaxmcf.generate.grid(4, 4, 30)
    expected = jaxmcf.solve(problem, "accpm").objective
    monkeypatch.setattr(method, "analytic_centre", lambda *_: (None, 0))
    solution = jaxmcf.solve(problem, "accpm")
    assert solution.objective == pytest.approx(expected, rel=2e-6)
    assert solution.history[-1].details["LP prices"]
    assert jaxmcf.verify(problem, solution).ok


def test_too_much_demand_is_proven_infeasible():
    problem = jaxmcf.generate.planar(60, 400)
    problem = dataclasses.replace(problem, capacity=problem.capacity / 2)
    solution = jaxmcf.solve(problem, "accpm")
    assert solution.status == "infeasible"
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("settings", [{"radius": 0}, {"radius": np.nan}, {"proximal": "no"}])
def test_settings_are_checked(settings):
    with pytest.raises(jaxmcf.InputError, match=next(iter(settings))):
        Accpm(**settings)


@needs_data
@pytest.mark.parametrize(
    ("file", "objective", "optimum"),
    [
        ("telecom/C22.txt", "kleinrock", 11.563062),
        ("planar/planar30", "kleinrock", 40.56679831),
        ("tntp/SiouxFalls/SiouxFalls_net.tntp", "equilibrium", 4231335.28710744),
    ],
)
def test_meets_published_smooth_optima(file, objective, optimum):
    problem = jaxmcf.read(DATA / file, objective=objective)
    solution = jaxmcf.solve(problem, "accpm")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=1.1e-6))
    assert jaxmcf.verify(problem, solution).ok
