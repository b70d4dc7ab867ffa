"""An invented fibre backbone: costs are kilometres, capacities and demand are Gbit/s."""

from pathlib import Path

import jaxmcf

problem = jaxmcf.read(Path(__file__).with_name("arcs.csv"))
solution = jaxmcf.solve(problem)
print(f"{solution.message}\nTotal: {solution.objective:,.0f} Gbit/s x km")

print("\nFull links, and the kilometres that one more Gbit/s on each would save:")
network = problem.network
for arc in (-solution.price).argsort():
    if solution.price[arc] > 0.01:
        print(f"  {network.tail[arc]:>9} -> {network.head[arc]:9} {solution.price[arc]:6.1f}")

print("\nRoutes from Westport:")
for path in solution.paths():
    if path.origin == "Westport" and path.flow > 0.05:
        print(f"  {path.flow:5.1f}  {' - '.join(path.nodes)}")

report = jaxmcf.verify(problem, solution)
print(f"\nIndependent check:\n{report}")
raise SystemExit(not report.ok)
