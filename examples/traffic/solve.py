"""An invented town on a river, as a GMNS folder. The new bridge has a toll, and the old one bars lorries."""

from pathlib import Path

import jaxmcf

town = Path(__file__).parent
problem = jaxmcf.read(town, classes=town / "classes.csv")
today = jaxmcf.solve(problem)
print(today.summary(bottlenecks=2))

print("\nVehicles an hour, eastwards:")
bridges = ["old-bridge", "new-bridge"]
for name, flow in today.flow_by_class().items():
    print(
        f"  {name:6}",
        dict(zip(bridges, flow[problem.network.positions(bridges)].round().tolist(), strict=True)),
    )

works = jaxmcf.read(town, classes=town / "classes.csv", close=["old-bridge"])
during = jaxmcf.solve(works, start=today)
before, after = (jaxmcf.skims(*case, user_class="car") for case in ((problem, today), (works, during)))
print("\nMinutes by car from west to east, toll included:")
print(f"  {before['west', 'east']:.1f} today, {after['west', 'east']:.1f} with the old bridge closed")

raise SystemExit(not (jaxmcf.verify(problem, today).ok and jaxmcf.verify(works, during).ok))
