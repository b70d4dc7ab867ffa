"""The General Modeling Network Specification (GMNS): a folder of tables.

The tools that write it differ from the specification, and from each other. `reader` joins these parts:

    folder     the tables of links and nodes, also from AequilibraE's database, and the tool that wrote them
    sections   the settings files of TAPLite, DTALite and Path4GMNS
    settings   the period and the demand files that those name
    periods    changes by time of day
    units      of length and speed
    delay      capacities, free-flow times and volume-delay functions
    uses       who may take a link, and how many of its lanes
    movements  the turns
    modes      who travels, and what they pay
    zones      their nodes, and which nodes routes may not cross
    placement  where their trips start and end
    positions  distances on the map, and zones that have only a position
"""

from jaxmcf.formats.readers.gmns.folder import main_file, recognises
from jaxmcf.formats.readers.gmns.reader import read

__all__ = ["main_file", "read", "recognises"]
