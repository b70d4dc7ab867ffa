"""Invented freight, in tonnes: two goods share a rail line, a cold store and a cap on emissions."""

import numpy as np

import jaxmcf

ROUTES = [  # name, from, to, cost, capacity, kg of CO2
    ("north rail", "north plant", "hub", 12, 300, 4),
    ("south rail", "south plant", "hub", 10, 300, 3),
    ("city truck", "hub", "city", 6, np.inf, 9),
    ("port barge", "hub", "port", 4, 150, 2),
    ("north truck", "north plant", "city", 25, np.inf, 40),
    ("south truck", "south plant", "port", 22, np.inf, 35),
    ("coast train", "city", "port", 9, 200, 3),
]
names, tail, head, cost, capacity, emissions = zip(*ROUTES, strict=True)
network = jaxmcf.Network(tail, head, ids=names)

chilling = np.where(np.array(names) == "port barge", np.inf, 2.0)  # the barge is too slow for fruit
goods = jaxmcf.Commodities(
    {
        "steel": {"north plant": 250, "south plant": 150, "city": -180, "port": -220},
        "fruit": {"south plant": 160, "city": -120, "port": -40},
    },
    cost=[np.zeros(len(names)), chilling],
)
problem = jaxmcf.Problem(
    network,
    goods,
    jaxmcf.Linear(cost),
    capacity,
    bundles=jaxmcf.Bundles([network.positions(["north rail", "south rail"])], 480, names=["wagons"]),
    side_constraints=jaxmcf.SideConstraints([emissions], upper=8000, names=["CO2"]),
)
solution = jaxmcf.solve(problem)
print(solution.summary())

print("\nShipments:")
for path in solution.paths():
    print(f"  {path.flow:5.0f} t of {goods.names[path.commodity]}: {', '.join(network.ids[list(path.arcs)])}")
print(f"\nOne more kg of CO2 allowed would save {solution.side_price[0]:.2f}.")

raise SystemExit(not (solution.status == "optimal" and jaxmcf.verify(problem, solution).ok))
