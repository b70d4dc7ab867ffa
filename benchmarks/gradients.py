"""A backward pass, for all parameters at once, beside the solve of its forward pass."""

from functools import partial

import jax
import numpy as np

import jaxmcf
from common import data, median_seconds, print_table


def row(problem: jaxmcf.Problem, function: object) -> list[str]:
    def optimum(cost: dict[str, object], demand: object) -> object:
        return function(problem, cost=cost, demand=demand)

    point = vars(problem.cost), problem.demand.amount
    result, backward = jax.vjp(optimum, *point)
    weight = np.random.default_rng(0).normal(size=result.shape)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(backward(weight))):
        raise SystemExit(f"the gradient of {function.__name__} is not finite")
    jobs = {
        "solve": partial(jaxmcf.solve, problem, tol=1e-9),
        "backward": lambda: jax.block_until_ready(backward(weight)),
    }
    solve, back = median_seconds(jobs, 5).values()
    return [f"`{function.__name__}`", f"{solve:.3f}", f"{back:.3f}", f"{back / solve:.2f}"]


if __name__ == "__main__":
    chicago = jaxmcf.read(
        data("tntp/Chicago-Sketch/ChicagoSketch_net.tntp"), toll_factor=0.02, distance_factor=0.04
    )
    with jax.enable_x64(True):
        rows = (row(chicago, function) for function in (jaxmcf.optimal_value, jaxmcf.optimal_flow))
        print_table(["Function", "Solve", "Backward", "Ratio"], rows)
