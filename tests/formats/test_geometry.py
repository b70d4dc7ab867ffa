"""Links' shapes, and layers of links from a GIS."""

import json

import numpy as np
import pyogrio.raw
import pytest
import shapely

import jaxmcf
from references import DATA, needs_data
from samples import notes, noting

pytestmark = pytest.mark.filterwarnings("ignore:Normalized")  # a shapefile cuts long names short

LINES = ["LINESTRING (0 0, 1 2, 2 0)", "MULTILINESTRING ((2 0, 3 1), (3 1, 4 0))"]
FIELDS = {"u": [1, 2], "v": [2, 3], "travel_time": [2.5, 1.0], "capacity": [9.0, np.nan]}


def write_layer(file, fields=FIELDS, **options):
    if file.suffix == ".csv":
        file.write_text(
            f'u,v,key,travel_time,capacity,geometry\n1,2,0,2.5,9,"{LINES[0]}"\n2,3,0,1,,"{LINES[1]}"\n'
        )
    else:
        shapes, columns = shapely.to_wkb(shapely.from_wkt(LINES)), [*map(np.array, fields.values())]
        pyogrio.raw.write(
            file, shapes, columns, [*fields], geometry_type="MultiLineString", crs="EPSG:4326", **options
        )
    file.with_name("demand.csv").write_text("origin,destination,demand\n1,3,2\n")
    return file


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "csv"])
def test_a_layer_gives_the_network_and_its_shapes_come_out_again(tmp_path, suffix):
    problem = jaxmcf.read(write_layer(tmp_path / f"links.{suffix}"))
    assert (problem.capacity.tolist(), problem.network.coordinates[3]) == ([9, np.inf], (4, 0))
    solution = jaxmcf.solve(problem)
    assert solution.objective == 7
    jaxmcf.write_results(problem, solution, tmp_path / "out", also=["geojson"])
    features = json.loads((tmp_path / "out/arcs.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"] == [[0, 0], [1, 2], [2, 0]]
    assert len(jaxmcf.plot(problem, solution).axes[0].collections[0].get_segments()[0]) == 3


def test_a_faulty_layer_is_named(tmp_path):
    with pytest.raises(jaxmcf.InputError, match=r"feature 1 .*needs its two nodes"):
        jaxmcf.read(write_layer(tmp_path / "bare.gpkg", {"name": [1, 2]}))
    for name in ("roads", "rails"):
        write_layer(tmp_path / "two.gpkg", layer=name)
    with pytest.raises(jaxmcf.InputError, match="2 layers of lines"):
        jaxmcf.read(tmp_path / "two.gpkg")
    file = write_layer(tmp_path / "cut.gpkg")
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(jaxmcf.InputError, match=r"cut\.gpkg: cannot be read"):
        jaxmcf.read(file)


def test_a_two_way_street_with_one_row_gets_its_way_back(tmp_path):
    network = jaxmcf.read(write_layer(tmp_path / "links.shp", FIELDS | {"oneway": [0, 1]})).network
    assert (network.tail.tolist(), network.shapes["1:reverse"].tolist()) == (
        [1, 2, 2],
        [[2, 0], [1, 2], [0, 0]],
    )


def test_a_deeply_nested_shape_is_only_faulty(write):
    nested = "GEOMETRYCOLLECTION (" * 90_000 + "POINT (0 0)" + ")" * 90_000
    arcs = write({"arcs.csv": f"tail,head,geometry\n1,2,{nested}\n", "demand.csv": "o,d,trips\n1,2,1\n"})
    assert "line 2: the geometry of 1 arcs" in notes(jaxmcf.read(arcs))


def test_gmns_shapes_run_from_tail_to_head_and_a_faulty_one_stops_nothing(tmp_path):
    links = [
        "7,1,2,false,1,g,",
        '8,1,2,true,1,,"LINESTRING Z (2 0 5, 1 -1 5, 0 0 5)"',
        "9,1,2,true,1,,LINESTRING (1)",
    ]
    (tmp_path / "link.csv").write_text(
        "\n".join(["link_id,from_node_id,to_node_id,directed,vdf_fftt,geometry_id,geometry", *links])
    )
    (tmp_path / "geometry.csv").write_text(f'geometry_id,geometry\ng,"{LINES[0]}"\n')
    (tmp_path / "node.csv").write_text("node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,2,0\n")
    (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,2,1\n")
    with noting("line 4: the geometry of 1 arcs"):
        shapes = jaxmcf.read(tmp_path).network.shapes
    assert {arc: shape.tolist() for arc, shape in shapes.items()} == {
        7: [[0, 0], [1, 2], [2, 0]],
        "7:reverse": [[2, 0], [1, 2], [0, 0]],
        8: [[0, 0], [1, -1], [2, 0]],
    }


@needs_data
@pytest.mark.parametrize("name", [".geojson", ".gpkg", ".shp", "_edges.csv"])
def test_west_oakland_is_the_same_in_every_format(name, tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1556168716,53055513,1\n")
    found, expected = (
        jaxmcf.read(DATA / f"gis/west_oakland{end}", tmp_path / "demand.csv") for end in (name, ".graphml")
    )
    np.testing.assert_array_equal(
        [found.network.tail, found.network.head], [expected.network.tail, expected.network.head]
    )
    np.testing.assert_allclose(found.cost.unit_cost, expected.cost.unit_cost)
    assert expected.network.shapes
    for arc, shape in expected.network.shapes.items():
        np.testing.assert_allclose(found.network.shapes[arc], shape)
