"""An invented fibre backbone: costs are kilometres, capacities and demand are Gbit/s."""

from dataclasses import replace
from pathlib import Path

import jaxmcf

problem = jaxmcf.read(Path(__file__).with_name("arcs.csv"))
solution = jaxmcf.solve(problem)
print(f"{solution.message}\nTotal: {solution.objective:,.0f} Gbit/s x km")

print("\nFull links, and the kilometres that one more Gbit/s on each would save:")
network = problem.network
for link in solution.bottlenecks():
    print(f"  {network.tail[link.position]:>9} -> {network.head[link.position]:9} {link.price:6.1f}")

print("\nRoutes from Westport to Kingsbury:")
for path in solution.paths().between("Westport", "Kingsbury"):
    if round(path.flow, 1):  # within the gap, a route may be left with a trace
        print(f"  {path.flow:5.1f}  {' - '.join(path.nodes)}")

spread = replace(problem, objective="congestion")
least = jaxmcf.solve(spread)
print(f"\nSpread as evenly as can be, the fullest link is at {least.objective:.0%}.")
print(f"So all demand could grow by {1 / least.objective - 1:.0%}.")

report = jaxmcf.verify(problem, solution)
print(f"\nIndependent check:\n{report}")
raise SystemExit(not (report.ok and jaxmcf.verify(spread, least).ok))
