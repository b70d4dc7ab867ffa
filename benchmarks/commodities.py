"""`auto` on the instances with commodities, beside the faster of HiGHS's simplex and interior point.

Arguments: words that an instance's name must contain one of.
"""

import sys
import warnings

import jaxmcf
from common import data, print_table, verified
from peers import highs

PATTERNS = "pds/*.nod", "mnetgen/*.nod", "jlf/*.nod", "canad/*"


def row(file: str) -> list[object]:
    problem = jaxmcf.read(data(file))
    simplex = highs(problem, "simplex")
    interior = highs(problem, "ipm", time_limit=simplex.seconds)  # only the faster one counts
    solution = verified(problem, jaxmcf.solve(problem), simplex.objective)
    ratio = min(simplex.seconds, interior.seconds) / solution.seconds
    return [data(file).stem, simplex, interior, solution.method, f"{solution.seconds:.2f}", f"{ratio:.2f}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fixed costs")
    files = [
        file
        for pattern in PATTERNS
        for file in sorted(data("").glob(pattern), key=lambda file: (len(file.name), file))
    ]
    names = [str(file.relative_to(data(""))) for file in files]
    for warming in ("mnetgen/64-64-12.nod", "pds/pds1.nod", "canad/c33.dow"):
        jaxmcf.solve(jaxmcf.read(data(warming)))
    header = ["Instance", "Simplex", "Interior point", "`auto` takes", "Seconds", "Times HiGHS's speed"]
    print_table(header, (row(name) for name in names if any(word in name for word in sys.argv[1:] or [""])))
