"""Logit routes and the gravity model on tiny networks, by dense matrices and averaged fixed points."""

import numpy as np
from scipy.optimize import root

import jaxmcf
from jaxmcf import BPR, Demand, Network, Problem, Turns, UserClass

NODES, ZONES = 6, [0, 2, 3, 5]


def town(seed):
    """A two-way ring with chords. By the seed it has classes, turns, a barred zone and background load."""
    random, ring = np.random.default_rng(seed), np.arange(NODES)
    tail, head = np.r_[ring, (ring + 1) % NODES, 0, 4, 1, 1], np.r_[(ring + 1) % NODES, ring, 3, 1, 4, 2]
    network = Network(
        tail, head, ids=range(16), no_through=[5] * (seed % 5 == 4), length=random.uniform(1, 2, 16)
    )
    origin, destination = np.repeat(ZONES, 4), np.tile(ZONES, 4)
    classes, demand = None, Demand(origin, destination, random.uniform(1, 5, 16))
    if seed % 2:
        lorry = UserClass(toll=random.choice([0, 2.0], 16), value_of_time=2, equivalents=2.5, barred=[12])
        classes = {"car": UserClass(), "lorry": lorry}
        names = np.repeat([*classes], 16)
        demand = Demand(
            np.tile(origin, 2), np.tile(destination, 2), random.uniform(0.5, 2, 32), user_class=names
        )
    turns = Turns([0, 1, 13], [1, 2, 15], [0.7, np.inf, 0.3], u_turns=True) if seed % 3 == 2 else None
    times = BPR(random.uniform(1.5, 3, 16), random.uniform(4, 9, 16))
    return Problem(network, demand, times, classes=classes, turns=turns, background=seed % 4 / 4)


class Walks:
    """All walks of one class, as a Markov chain over the arcs."""

    def __init__(self, problem, name, flow, theta, avoided=()):
        network, own = problem.network, problem.classes[name] if name else UserClass()
        self.time = problem.cost.at(flow + problem.background)
        cost = self.time + own.toll / own.value_of_time
        cost[[*own.barred, *avoided]] = np.inf
        onward = np.where(
            (network.head[:, None] == network.tail) & ~np.isin(network.tail, network.no_through), 0.0, np.inf
        )
        if problem.turns:
            onward[problem.turns.from_id, problem.turns.to_id] += problem.turns.penalty
        starts = np.exp(-theta * cost) * (network.tail == np.c_[ZONES])
        passes = np.linalg.inv(np.eye(16) - np.exp(-theta * (onward + cost)))
        self.before, self.after = starts @ passes, passes @ (network.head == np.c_[ZONES]).T
        self.weight = self.before @ (network.head == np.c_[ZONES]).T
        self.logsum, self.equivalents = -np.log(self.weight.clip(1e-300)) / theta, own.equivalents

    def load(self, trips):
        share = trips * (1 - np.eye(4)) / self.weight.clip(1e-300)
        return self.equivalents * np.einsum("oa,od,ad->a", self.before, share, self.after)


def furness(cost, productions, attractions, beta):
    trips = np.exp(-beta * cost)
    for _ in range(300):
        trips *= attractions / trips.sum(0)
        trips *= (productions / trips.sum(1))[:, None]
    return trips


def fixed_point(loading):
    flow = np.zeros(16)
    for step in range(40):
        flow += (loading(flow) - flow) / (step + 2)
    found = root(lambda flow: loading(flow.clip(0)) - flow, flow, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-9
    return found.x


def solved(problem, **options):
    solution = jaxmcf.solve(problem, **options)
    assert (solution.status, jaxmcf.verify(problem, solution).failed) == ("optimal", [])
    return solution
