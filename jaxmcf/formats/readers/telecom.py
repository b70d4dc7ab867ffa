"""The telecom instances: two files with the planar format's lines, but no counts.

C*, such as C22.txt   tail head cost capacity
D*, such as D22.txt   origin destination amount
"""

import numpy as np

from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import planar
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text, demand_beside, load


def recognises(text: Text) -> bool:
    """Whether the file begins with a number, on a line of at least four fields."""
    _, words = next(text.rows(), (0, []))
    return len(words) >= len(planar.ARC_FIELDS) and not np.isnan(as_number(words[0]))


def read(text: Text, options: Options) -> Contents:
    """Read the file of arcs, and the demand from the file whose name has D in place of its C."""
    arc_rows = Rows.of(text, list(text.rows()), planar.ARC_FIELDS)
    name = text.path.name
    demand_names = [{"C": "D", "c": "d"}[name[0]] + name[1:]] if name[0] in "Cc" else []
    if not (demand_names or options.demand):
        raise text.error(1, planar.BARE_LIST)
    demand = load(options.demand or demand_beside(text.path, *demand_names))
    demand_rows = Rows.of(demand, list(demand.rows()), planar.DEMAND_FIELDS)
    return planar.contents_of(arc_rows, demand_rows, declares_nodes=False)
