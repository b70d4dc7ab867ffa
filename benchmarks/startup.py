"""The whole command on a small instance, with compiled code cached, beside importing its libraries."""

import subprocess
import sys
from functools import partial

from common import data, median_seconds, print_table

if __name__ == "__main__":
    solve = ["-m", "jaxmcf", "solve", str(data("planar/planar30"))]
    commands = {"import jax, numba, scipy.sparse": ["-c", "import jax, numba, scipy.sparse"]}
    for flags in ("", "--method accpm", "--backend jax", "--method accpm --backend jax"):
        commands[f"jaxmcf solve planar30 {flags}".strip()] = [*solve, *flags.split()]
    run = partial(subprocess.run, check=True, capture_output=True)
    seconds = median_seconds(
        {name: partial(run, [sys.executable, *words]) for name, words in commands.items()}, 3
    )
    imports = next(iter(seconds.values()))
    rows = ([f"`{name}`", f"{time:.2f}", f"{time / imports:.2f}"] for name, time in seconds.items())
    print_table(["Command", "Seconds", "Times the imports"], rows)
