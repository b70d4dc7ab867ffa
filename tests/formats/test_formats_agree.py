"""One problem in every format that can hold it, with rows, columns and ids shuffled, has one optimum."""

import json
import sqlite3

import networkx as nx
import numpy as np
import pandas
import pyogrio.raw
import pytest
import shapely

import jaxmcf
from jaxmcf import convert

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NODES, CHORDS, ORIGIN_PAIRS = 7, 14, 4


def instance(seed):
    """A ring that can carry all the demand, and tight chords. All demand leaves node 0."""
    random, ring = np.random.default_rng(seed), np.arange(NODES)
    tail = np.append(ring, start := random.integers(NODES, size=CHORDS))
    head = np.append(ring + 1, start + random.integers(1, NODES, CHORDS)) % NODES
    capacity = np.append(np.full(NODES, 50), random.integers(1, 6, CHORDS))
    cost = np.append(np.full(NODES, 9.5), random.integers(1, 20, CHORDS) / 4)
    ends = {"origin": 0, "destination": random.permutation(ring[1:])[:ORIGIN_PAIRS]}
    pairs = pandas.DataFrame(ends | {"demand": random.integers(1, 20, ORIGIN_PAIRS) / 2})
    return pandas.DataFrame({"tail": tail, "head": head, "cost": cost, "capacity": capacity}), pairs


def shuffled(arcs, pairs, random):
    """Nodes count from 1, in another order."""
    name = (1 + random.permutation(NODES)).__getitem__
    arcs = arcs.assign(tail=name(arcs["tail"]), head=name(arcs["head"]), id=1 + random.permutation(len(arcs)))
    pairs = pairs.assign(origin=name(pairs["origin"]), destination=name(pairs["destination"]))
    return [own.iloc[random.permutation(len(own)), random.permutation(own.shape[1])] for own in (arcs, pairs)]


def lines(frame, pattern):
    return "".join(pattern.format(**row) + "\n" for row in frame.to_dict("records"))


def graph_of(arcs):
    return nx.from_pandas_edgelist(arcs, "tail", "head", True, nx.MultiDiGraph)


def supplies(pairs):
    return {pairs["origin"].iloc[0]: pairs["demand"].sum()} | dict(
        zip(pairs["destination"], -pairs["demand"], strict=True)
    )


def texts(arcs, pairs):
    """By format: its files, of which the first is the one to read."""
    plain, counts = lines(arcs, "{tail} {head} {cost} {capacity}"), f"{NODES} {len(arcs)} {len(pairs)}\n"
    trips, nodes = (
        lines(pairs, "{origin} {destination} {demand}"),
        pandas.DataFrame({"n": 1 + np.arange(NODES)}),
    )
    supply = pandas.DataFrame([*supplies(pairs).items()], columns=["n", "amount"])
    gmns = {"tail": "from_node_id", "head": "to_node_id", "cost": "vdf_fftt", "id": "link_id"}
    sndlib = (
        f"?SNDlib native format; type: network\nNODES (\n{lines(nodes, '{n}')})\nLINKS (\n"
        f"{lines(arcs, '{id} ( {tail} {head} ) {capacity} 0 {cost} 0 ( )')})\nDEMANDS (\n"
        f"{lines(pairs, 'd{destination} ( {origin} {destination} ) 1 {demand} UNLIMITED')})\n"
    )
    from_zero = arcs.assign(tail=arcs["tail"] - 1, head=arcs["head"] - 1)
    square = pairs.pivot(index="origin", columns="destination", values="demand").rename_axis(index=None)
    return {
        "csv": {"arcs.csv": arcs.to_csv(index=False)},
        "spaces": {"net.txt": arcs.to_string(index=False), "demand.csv": square.to_csv(sep=";", decimal=",")},
        "pgrouting": {
            "net.csv": arcs.rename(columns={"tail": "source", "head": "target"})
            .assign(reverse_cost=-1)
            .to_csv()
        },
        "sides": {
            "net.csv": arcs.rename(columns={"tail": "b_node", "head": "a_node", "cost": "cost_ba"})
            .assign(direction=-1)
            .to_csv()
        },
        "json": {"net.json": json.dumps(nx.node_link_data(graph_of(arcs), edges="edges"), default=int)},
        "gml": {"net.gml": "\n".join(nx.generate_gml(graph_of(arcs)))},
        "graphml": {"net.graphml": "\n".join(nx.generate_graphml(graph_of(arcs)))},
        "gmns": {
            "link.csv": arcs.rename(columns=gmns).to_csv(index=False),
            "node.csv": "node_id\n" + lines(nodes, "{n}"),
        },
        "planar": {"net": counts + plain + trips},
        "telecom": {"C7.txt": plain, "D7.txt": trips},
        "canad": {"net.dow": "MULTIGEN.DAT:\n" + counts + plain.replace("\n", " 0 1 1\n") + trips},
        "dimacs": {
            "net": f"p min {NODES} {len(arcs)}\n"
            + lines(supply, "n {n} {amount}")
            + lines(arcs, "a {tail} {head} 0 {capacity} {cost}")
        },
        "sndlib": {"net.txt": sndlib, "model.txt": "LINK_MODEL = DIRECTED\n"},
        "tntp": {
            "x_net.tntp": "<END OF METADATA>\n" + lines(arcs, "{tail} {head} {capacity} 1 {cost} 0.15 4 ;"),
            "x_trips.tntp": "<END OF METADATA>\n"
            + lines(pairs, "Origin {origin}\n{destination} : {demand};"),
        },
        "mnetgen": {
            "x.nod": f"1 {NODES} {len(arcs)} {len(arcs)}",
            "x.arc": lines(arcs, "{id} {tail} {head} 1 {cost} -1 {id}"),
            "x.mut": lines(arcs, "{id} {capacity}"),
            "x.sup": lines(supply, "{n} 1 {amount}"),
        },
        "jlf": {
            "x.nod": f"1 {NODES} {len(arcs)} 0",
            "x.arc": lines(arcs, "{tail} {head} 1 {cost} {capacity} -1 -1 0"),
            "x.sup": lines(pairs, "{origin} {destination} 1 {demand}"),
        },
        "repetita": {
            "x.graph": f"NODES {NODES}\nlabel x y\n{lines(nodes, 'n{n} 0 0')}"
            + f"EDGES {len(arcs)}\nlabel src dest weight bw\n"
            + lines(from_zero, "{id} {tail} {head} {cost} {capacity}"),
            "x.demands": f"DEMANDS {len(pairs)}\nlabel src dest bw\n"
            + lines(pairs.assign(o=pairs["origin"] - 1, d=pairs["destination"] - 1), "d {o} {d} {demand}"),
        },
    }


def binary_file(kind, folder, arcs, pairs):
    file = folder / f"net.{kind}"
    if kind == "xlsx":
        with pandas.ExcelWriter(file) as book:
            pairs.to_excel(book, sheet_name="Demand", index=False)
            arcs.to_excel(book, sheet_name="Arcs", index=False, startrow=2)
    elif kind == "parquet":
        arcs.to_parquet(file)
        (folder / "demand.csv").unlink()
        pairs.set_index(["origin", "destination"]).to_parquet(folder / "demand.parquet")
    elif kind == "sqlite":
        names = {
            "tail": "a_node",
            "head": "b_node",
            "cost": "travel_time_ab",
            "capacity": "capacity_ab",
            "id": "link_id",
        }
        arcs.rename(columns=names).assign(direction=1).to_sql(
            "links", database := sqlite3.connect(file), index=False
        )
        pandas.DataFrame({"node_id": 1 + np.arange(NODES), "is_centroid": 1}).to_sql(
            "nodes", database, index=False
        )
        database.close()
    else:
        shapes = shapely.to_wkb([shapely.LineString([(0, 0), (1, 1)])] * len(arcs))
        columns = [arcs[name].to_numpy() for name in arcs]
        pyogrio.raw.write(file, shapes, columns, [*arcs], geometry_type="LineString", crs="EPSG:4326")
    return file


@pytest.mark.parametrize("seed", range(4))
def test_every_format_gives_the_optimum_of_networkxs_simplex(tmp_path, seed):
    base, random, found = instance(seed), np.random.default_rng(seed), {}
    graph = graph_of(base[0].assign(cost=4 * base[0]["cost"], capacity=2 * base[0]["capacity"]))
    nx.set_node_attributes(graph, {node: -2 * amount for node, amount in supplies(base[1]).items()}, "demand")
    expected = nx.network_simplex(graph, weight="cost")[0] / 8
    for kind in (*texts(*shuffled(*base, random)), "xlsx", "parquet", "sqlite", "gpkg", "shp", "geojson"):
        (arcs, pairs), folder = shuffled(*base, random), tmp_path / kind
        folder.mkdir()
        pairs.to_csv(folder / "demand.csv", index=False)
        for name, text in (files := texts(arcs, pairs).get(kind, {})).items():
            (folder / name).write_text(text)
        file = folder / next(iter(files)) if files else binary_file(kind, folder, arcs, pairs)
        found[kind] = jaxmcf.read(file, objective="linear")
    found["frames"] = convert.from_pandas(*shuffled(*base, random))
    found["networkx"] = convert.from_networkx(
        graph_of(arcs),
        {tuple(row[:2]): row[2] for row in pairs[["origin", "destination", "demand"]].to_numpy()},
    )
    optima = {kind: jaxmcf.solve(problem, "highs").objective for kind, problem in found.items()}
    assert optima == dict.fromkeys(found, pytest.approx(expected))
