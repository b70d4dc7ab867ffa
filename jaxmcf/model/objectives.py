"""The objectives that are not a cost."""

MAXIMISED = "throughput", "fairness"
COSTLESS = (
    "congestion",
    *MAXIMISED,
)  # under these a cost only closes arcs, and chooses among the optimal flows
