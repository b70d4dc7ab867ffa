"""The oracle that suits a standard form."""

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.oracles.backend import is_distributed, usual_memory
from jaxmcf.oracles.cheapest_flows import FlowOracle
from jaxmcf.oracles.listed_paths import ListOracle
from jaxmcf.oracles.protocol import Pricer
from jaxmcf.oracles.shortest_paths import PathOracle


def pricer_for(form: StandardForm, backend: str) -> Pricer:
    """Shortest paths for pairs, else minimum-cost flows. `backend` is `cpu` or `jax`."""
    if form.lists is not None:
        return ListOracle(form)
    if form.has_pairs:
        return PathOracle(
            form, backend, "auto", usual_memory(backend), is_distributed=is_distributed(backend)
        )
    return FlowOracle(
        NodeArcForm.of(form), backend, usual_memory(backend), is_distributed=is_distributed(backend)
    )
