"""A regional model: turns, select link, logit routes, distribution, and demand that is fitted to counts."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import jaxmcf
from common import Row, Table, data, median_seconds, one_row, peak_gib, verified
from jaxmcf.methods.evans.balancing import balanced

FILES = {
    "SiouxFalls": ("SiouxFalls/SiouxFalls_net.tntp", {}),
    "Chicago-Sketch": (
        "Chicago-Sketch/ChicagoSketch_net.tntp",
        {"toll_factor": 0.02, "distance_factor": 0.04, "bar_zones": True},
    ),
    "Philadelphia": ("Philadelphia/Philadelphia_net.tntp", {"toll_factor": 0.055}),
}
FEEDBACK_ERROR, PRIOR_ERROR = 1e-3, 0.25
MOST_PENALTY = 0.5  # of a turn, in minutes


def roads(name: str) -> jaxmcf.Problem:
    file, options = FILES[name]
    return jaxmcf.read(data(f"tntp/{file}"), **options)


def _beside_plain(plain: jaxmcf.Problem, problem: jaxmcf.Problem) -> tuple[jaxmcf.Solution, float, Row]:
    found = {}
    jobs = {"own": lambda: found.update(own=jaxmcf.solve(problem)), "plain": lambda: jaxmcf.solve(plain)}
    if len(plain.capacity) > 10_000:
        seconds = {"own": jobs["own"]() or found["own"].seconds, "plain": jobs["plain"]().seconds}
    else:
        seconds = median_seconds(jobs, 3)
    solution, (own, usual) = verified(problem, found["own"]), seconds.values()
    return solution, own, [solution.iterations, f"{own:.2f}", f"{usual:.2f}", f"{own / usual:.0f}"]


def logit(case: str) -> Iterator[Row]:
    name, theta = case.split(":")
    plain = roads(name)
    yield [name, theta, *_beside_plain(plain, replace(plain, logit=float(theta)))[2]]


def combined(case: str) -> Iterator[Row]:
    """Feedback averages the matrices, with warm assignments, until the next would move 1e-3 of the trips."""
    name, beta = case.split(":")
    plain, beta = roads(name), float(beta)
    zones, known = np.array([*plain.network.zones]), plain.demand
    ends = [
        np.bincount(np.searchsorted(zones, end), known.amount, len(zones))
        for end in (known.origin, known.destination)
    ]
    problem = replace(plain, demand=jaxmcf.Gravity(zones, *ends, beta))
    solution, seconds, row = _beside_plain(plain, problem)
    within, cells = (
        jaxmcf.skims(problem, solution).cost.diagonal(),
        (problem.demand.origin, problem.demand.destination),
    )
    began, trips, last, factors, loops = (
        time.perf_counter(),
        np.zeros((len(zones),) * 2),
        None,
        np.zeros((2, len(zones))),
        0,
    )
    while True:
        last = jaxmcf.solve(replace(plain, demand=jaxmcf.Demand(*cells, trips.ravel())), tol=1e-5, start=last)
        np.fill_diagonal(cost := jaxmcf.skims(last.problem, last).cost, within)
        (wanted, factors), loops = balanced(beta * cost, *ends, factors[1]), loops + 1
        if np.abs(wanted - trips).sum() <= FEEDBACK_ERROR * wanted.sum():
            break
        trips += (wanted - trips) / loops
    feedback = time.perf_counter() - began
    yield [name, beta, *row, loops, f"{feedback:.1f}", f"{feedback / seconds:.1f}"]


def estimation(case: str) -> Iterator[Row]:
    """The counts are the true matrix's flows on links drawn at random. Errors are roots of mean squares."""
    name, share = case.split(":")
    truth = roads(name)
    flow, ids = jaxmcf.solve(truth, tol=1e-10).flow, truth.network.ids
    for seed in range(3):
        random = np.random.default_rng(seed)
        is_counted = random.permutation(len(ids)) < float(share) * len(ids)
        factor = np.exp(PRIOR_ERROR * random.standard_normal((2, len(truth.network.nodes))))
        amount = truth.demand.amount * factor[0, truth.origin_index] * factor[1, truth.destination_index]
        network = replace(truth.network, counts=dict(zip(ids[is_counted], flow[is_counted], strict=True)))
        prior = replace(truth, network=network, demand=replace(truth.demand, amount=amount))
        found = jaxmcf.estimate_demand(prior, held_out=0)
        flows = (own.flow[~is_counted] - flow[~is_counted] for own in (found.solution, found.prior_solution))
        errors = (found.demand.amount - truth.demand.amount, amount - truth.demand.amount), [*flows]
        left = (f"{np.linalg.norm(after) / np.linalg.norm(before):.0%}" for after, before in errors)
        yield [name, f"{float(share):.0%}", seed, *left]


def turns(name: str) -> list[object]:
    """Every turn has a penalty of its own."""
    plain = roads(name)
    ids, (before, after) = plain.network.ids, np.nonzero(plain.network.head[:, None] == plain.network.tail)
    penalty = np.random.default_rng(0).uniform(0, MOST_PENALTY, len(before))
    problems = {"plain": plain, "turns": replace(plain, turns=jaxmcf.Turns(ids[before], ids[after], penalty))}
    for problem in problems.values():
        verified(problem, jaxmcf.solve(problem))
    seconds = median_seconds({key: lambda own=own: jaxmcf.solve(own) for key, own in problems.items()}, 5)
    return [
        name,
        f"{len(before):,}",
        *(f"{own:.2f}" for own in (*seconds.values(), seconds["turns"] / seconds["plain"])),
    ]


def select_link(name: str) -> list[object]:
    """On the busiest link. The first one includes finding the most likely split."""
    jaxmcf.solve(roads("Chicago-Sketch")).select_link([500])  # loads the compiled code
    problem, seconds = roads(name), []
    solution = jaxmcf.solve(problem)
    for arc in np.argsort(-solution.flow)[:2]:
        began, link = time.perf_counter(), solution.select_link([problem.network.ids[arc]])
        seconds.append(time.perf_counter() - began)
        assert np.isclose(link.amount.sum(), solution.flow[arc], rtol=1e-6)
    gib, solve = peak_gib(), verified(problem, solution).seconds
    return [
        name,
        f"{solve:.1f}",
        f"{seconds[0]:.1f}",
        f"{seconds[0] / solve:.2f}",
        f"{seconds[1]:.1f}",
        f"{gib:.1f}",
    ]


TIMES = ["Iterations", "Seconds", "Plain equilibrium", "Times that"]
TABLES = {
    "turns": Table(
        one_row(turns), ["Chicago-Sketch"], ["Network", "Turns", "Plain, seconds", "With turns", "Ratio"]
    ),
    "select-link": Table(
        one_row(select_link),
        ["Philadelphia"],
        ["Network", "Solve, seconds", "First select link", "Ratio", "The next", "GiB"],
    ),
    "logit": Table(logit, [f"Chicago-Sketch:{theta}" for theta in (2, 5, 20)], ["Network", "Theta", *TIMES]),
    "combined": Table(
        combined,
        ["Chicago-Sketch:0.1"],
        ["Network", "Beta", *TIMES, "Feedback loops", "Seconds", "Times faster"],
    ),
    "estimation": Table(
        estimation,
        ["SiouxFalls:0.5", "SiouxFalls:0.1", "Chicago-Sketch:0.5", "Chicago-Sketch:0.1"],
        ["Network", "Links counted", "Seed", "Error left in the matrix", "On the other links"],
    ),
}
