"""Small files in the planning formats, which several tests read or mangle."""

import contextlib
import re
from unittest import mock

import h5py
import numpy as np
import openpyxl

import jaxmcf

ARCS = "id,tail,head,cost,capacity\na,1,2,1.5,4\nb,2,3,2,\nc,3,1,1,9\n"
PAIRS = "origin,destination,demand\n1,2,1.5\n3,2,2\n"
GMNS = {
    "link.csv": "link_id,name,from_node_id,to_node_id,directed,"
    "length,lanes,capacity,free_speed,toll,allowed_uses\n"
    'a,"Main, East",1,2,TRUE,2000,2,900,60,3,\n'
    'b,,2,3,false,1000,,500,30,,auto\nc,,1,3,1,100,0,,,,"WALK, BIKE"\n',
    "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\n1,0,0,7,centroid\n2,1,0,7,\n3,2,0,8,\n",
    "config.csv": "dataset_name,long_length,speed\nx,meters,km/h\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n7,8,100\n",
}
GMNS_SETTINGS = {
    "settings.csv": "demand_period_starting_hours,demand_period_ending_hours,first_through_node_id\n6,9,2\n",
    "settings.yml": "agents:\n- {type: a, name: auto, vot: 9, pce: 2}\n"
    "demand_files:\n- {file_name: demand.csv, agent_type: a}\n",
    "use_group.csv": 'use_group,uses\nauto,"sov,hov"\n',
    "zone.csv": "zone_id,x_coord,y_coord,activity_nodes\n7,0,0,1;2\n8,2,0,\n",
}
NATIVE = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 1 2 ) # a comment
  B
)
LINKS (
  L1 ( A B ) 10.00 0.00 2.50 0.00 ( 40.00 1 160.00 3 )
)
DEMANDS (
  D1 ( B A ) 2 3.00 UNLIMITED
)
ADMISSIBLE_PATHS (
)
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes><node id="A"><coordinates><x>1</x><y>2</y></coordinates></node><node id="B"/></nodes>
<links><link id="L1"><source>A</source><target>B</target><routingCost>2.5</routingCost>
<preInstalledModule><capacity>10</capacity><cost>0</cost></preInstalledModule>
<additionalModules><addModule><capacity>160</capacity><cost>3</cost></addModule></additionalModules></link></links>
</networkStructure><demands><demand id="D1"><source>B</source><target>A</target>
<routingUnit>2</routingUnit><demandValue>3</demandValue></demand></demands></network>
"""
SQUARES = [
    ",1,2,3\n1,0,1.5,\n2,0,0,0\n3,0,2,0\n",
    "Trips;;;\n\nfrom / to;3;2;1\n3;;2;\n1;;1,5;\n2;;;\n",
    "0,1.5,0\n0,0,0\n0,2,0\n",
    "0,1,2,3\n1,0,1.5,0\n2,0,0,0\n3,0,2,0\n",
    "zone\t1\t2\t3\tTotal\n1\t0\t1.5\t0\t1.5\n2\t0\t0\t0\t0\n3\t0\t2\t0\t2\nTotal\t0\t3.5\t0\t3.5\n",
]
CLASSES = "class,share,pce,value_of_time,barred\ncar,0.8,,,\nlorry,0.2,2,0.5,b c\n"


def entries(problem):
    demand = problem.demand
    return sorted(
        zip(*(part.tolist() for part in (demand.origin, demand.destination, demand.amount)), strict=True)
    )


def omx_file(path, value=2.0):
    with h5py.File(path, "w") as file:
        file["data/am"], file["data/pm"] = [[0, value, -1], [0, 0, 0], [0, 1.5, 0]], np.ones((3, 3))
        file["data/am"].attrs["NA"], file["lookup/taz"], file["lookup/district"] = -1, [3, 2, 1], [5, 5, 6]
    return path


def workbook(path, capacity=4):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheets = {
        "Network": [
            ["The town"],
            [],
            ["ID", "From", "To", "Cost", "Capacity"],
            ["a", 1.0, 2, 1.5, capacity],
            ["b", 2, 3, 2],
            ["c", 3, 1, 1, 9],
        ],
        "Demand": [["Origin", "Destination", "Trips"], [1, 2, 1.5], [3, 2, 2]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def notes(problem):
    described = jaxmcf.describe(problem)
    return "\n".join([*described.assumed, *described.unused])


@contextlib.contextmanager
def noting(pattern):
    """Some problem that is read within must list this among what it assumed or did not use."""
    found = []
    with mock.patch.object(
        jaxmcf, "read", lambda *given, f=jaxmcf.read, **more: found.append(f(*given, **more)) or found[-1]
    ):
        yield
    assert re.search(pattern, listed := "\n".join(map(notes, found))), listed
