"""`pdcgm` and `bundle` beside their papers' tables, on the instances that are public."""

import jaxmcf
from common import data, print_table, verified
from jaxmcf.methods import Accpm, Pdcgm
from peers import highs

# Gondzio and Sarkissian's outer iterations: Table 3, then Table 4, which tries seven settings.
OUTER_ITERATIONS = {
    "NDO22": ("C22.txt", 17, "119 to 177", 145),
    "NDO148": ("C148.txt", 16, "708 to 1599", 866),
}
METHODS = Pdcgm(), Pdcgm(aggregated=True), Accpm()
# Frangioni and Gallo: CPLEX's time over theirs. Table VIII, a mean for each size; and Table XIII.
SPEED_UPS = {
    "mnetgen/64-64-12": 13.6,
    "mnetgen/128-32-12": 7.65,
    "mnetgen/128-128-12": 111.53,
    "mnetgen/256-64-7": 51.56,
    "pds/pds5": 0.15,
}


def iteration_row(name: str) -> list[object]:
    file, *published = OUTER_ITERATIONS[name]
    problem = jaxmcf.read(data(f"telecom/{file}"), objective="kleinrock")
    own = (verified(problem, jaxmcf.solve(problem, method)).iterations for method in METHODS)
    return [name, *(cell for pair in zip(published, own, strict=True) for cell in pair)]


def speed_row(name: str) -> list[object]:
    problem = jaxmcf.read(data(f"{name}.nod"))
    jaxmcf.solve(problem, "bundle", max_iterations=2)  # loads the compiled code
    peer = highs(problem, "simplex")
    solution = verified(problem, jaxmcf.solve(problem, "bundle"), peer.objective)
    ratio = f"{peer.seconds / solution.seconds:.2f}"
    return [
        data(name).name,
        solution.iterations,
        f"{solution.seconds:.2f}",
        str(peer),
        ratio,
        SPEED_UPS[name],
    ]


if __name__ == "__main__":
    header = ["Instance", "Paper", "`pdcgm`", "Paper, one cut", "Aggregated", "Paper's ACCPM", "`accpm`"]
    print_table(header, map(iteration_row, OUTER_ITERATIONS))
    header = ["Instance", "Iterations", "Seconds", "HiGHS", "Times faster", "Paper, beside CPLEX"]
    print_table(header, map(speed_row, SPEED_UPS))
