"""The objectives that are not a cost."""

MAXIMISED = "throughput", "fairness"
# Under these a cost only closes arcs, and chooses among the optimal flows.
COSTLESS = "congestion", *MAXIMISED
