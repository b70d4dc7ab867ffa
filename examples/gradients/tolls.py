"""Tolls that bring an equilibrium to the system optimum, by gradient descent through the equilibrium.

Total travel time has false minima as a function of the tolls. So the loss is how far the system optimum is
from being an equilibrium under them, which is convex, and 0 just where it is one.

Argument: a network with BPR times, such as SiouxFalls_net.tntp. By default, the town of examples/traffic.
"""

import sys
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import optax

import jaxmcf

STEPS = 150


def excess_time_with_tolls(network):
    """As a share of the least possible total travel time."""
    problem = jaxmcf.read(network)
    best, road = jaxmcf.solve(replace(problem, objective="system-optimum"), tol=1e-9), problem.cost

    def loss(tolls):
        """Up to a constant."""
        return tolls @ best.flow - jaxmcf.optimal_value(problem, cost={"fixed_cost": tolls})

    def excess_time(tolls):
        flow = jaxmcf.optimal_flow(problem, cost={"fixed_cost": tolls})
        return float(flow @ road.at(flow)) / best.objective - 1

    optimiser = optax.adam(optax.cosine_decay_schedule(0.2 * road.free_flow_time.mean(), STEPS))

    @jax.jit
    def step(tolls, memory):
        change, memory = optimiser.update(jax.grad(loss)(tolls), memory)
        return jnp.maximum(tolls + change, 0), memory

    tolls = jnp.zeros(len(road.capacity))
    memory = optimiser.init(tolls)
    for number in range(STEPS):
        if number % 25 == 0:
            print(f"step {number:3}: travel time is {excess_time(tolls):.3%} above the least possible")
        tolls, memory = step(tolls, memory)
    return excess_time(tolls)


if __name__ == "__main__":
    excess = excess_time_with_tolls(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "traffic")
    print(f"with the tolls: {excess:.3%}")
    raise SystemExit(not excess < 1e-3)
