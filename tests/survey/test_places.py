"""Known sources, polygons, map files and pictures; and surveys that are built from DataFrames."""

import io
import json
import sys
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from pyproj import Transformer

from firedrake_leak import make_survey, read_survey
from firedrake_leak.survey import write_survey
from firedrake_leak.survey.records import KnownSource

UTM, ORIGIN = "EPSG:32613", np.array([600_000.0, 4_430_000.0])
TO_DEGREES = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)
POND = [(10.0, 10.0), (40.0, 10.0), (40.0, 30.0), (10.0, 30.0)]
FENCE = [(0.0, 0.0), (100.0, 0.0), (100.0, 40.0), (50.0, 80.0), (0.0, 80.0)]
WIND = pd.DataFrame({"time": [0, 60], "speed_m_s": [3, 4], "from_deg": [200, 210]})


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")))


def site(origin=(0, 0), **settings):
    """A survey with one sensor, whose search area is 100 m by 80 m from ``origin``."""
    x, y = origin
    beams = pd.DataFrame({"beam": ["A"], "x_m": x + 5, "y_m": y + 70, "z_m": 2})
    search = {"x": (x, x + 100), "y": (y, y + 80), "height": (0, 4)}
    return make_survey(**{"gas": "CH4", "beams": beams, "wind": WIND, "wind_height": 10, "search": search} | settings)


SOURCES = table(
    "name,x_m,y_m,z_m,rate_g_s / Vent,60,50,3,0.5 / Pond,10,10,, / Pond,40,10,,2 / Pond,40,30,, / Pond,10,30,, / "
    "Pond,10,10,, / Shed,,,, / Valve,70,20,,"
)
SHED = table("name,x_m,y_m,length_m,width_m,height_m / Shed,80,60,10,6,5")


def test_points_outlines_and_buildings_are_sources():
    survey = site(sources=SOURCES, buildings=SHED)
    assert survey.sources == (
        KnownSource("Vent", ((60, 50),), 3, 1.8),
        KnownSource("Pond", tuple(POND), 0, 7.2),
        KnownSource("Shed", survey.buildings[0].outline, 2.5, None, building=True),
        KnownSource("Valve", ((70, 20),), 2, None),
    )
    assert survey.search and "no height was given for 'Valve', so 2 m" in " ".join(survey.notes)


@pytest.mark.parametrize("search", [False, {"area": FENCE, "height": 1}])
def test_sources_and_a_polygon_can_be_written_and_read_again(search, tmp_path):
    survey = site(sources=SOURCES, buildings=SHED, search=search)
    again = read_survey(write_survey(survey, tmp_path))
    for name in ("sources", "search", "boundary", "x", "y"):
        assert getattr(again, name) == getattr(survey, name)
    assert (again.search, again.boundary) == ((True, tuple(FENCE)) if search else (False, ()))


def test_sources_alone_can_place_a_survey():
    survey = site(beams=None, search=False, sources=table("name,lon,lat / Vent,-105,40"))
    assert survey.crs == UTM and survey.sources[0].outline[0][0] == pytest.approx(500_000)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"search": False}, "no `sources` are given"),
        ({"sources": table("name,x_m,y_m / P,0,0 / P,9,9")}, "row 1: 'P' has two places"),
        ({"sources": table("name,x_m,y_m / P,0,0 / P,9,9 / P,9,0 / P,0,9")}, "the outline of 'P' crosses itself"),
        ({"sources": table("name,x_m,y_m / P,0,0 / P,1,1 / P,2,2")}, "encloses no area"),
        ({"sources": table("name,x_m,y_m / P,1,1 / Shed,,")}, "row 1: the source 'Shed' has no position"),
        ({"sources": table("name,x_m,y_m / P,1,1 / Q,1,1")}, "'P' and 'Q' are in the same place"),
        ({"sources": table("name,x_m,y_m / P,600000,1")}, "far off the site"),
        ({"sources": table("name,x_m,y_m,rate / P,1,1,3")}, "'rate' states no unit"),
        ({"sources": table("name,x_m,y_m,rate_kg_h / P,1,1,-3")}, "cannot be negative"),
        ({"sources": table("name,x_m,y_m,rate_kg_h / P,0,0,1 / P,9,0,2 / P,0,9,1")}, "different rates"),
        ({"search": {"area": [(0, 0), (9, 9), (9, 0), (0, 9)], "height": 1}}, "search.area crosses itself"),
        ({"search": {"area": FENCE, "x": (0, 1), "height": 1}}, "give one or the other"),
        ({"wind": WIND.set_axis(["a", "b"]).assign(from_deg=["N", "up"])}, "wind, row b: 'up'"),
        ({"wind": WIND[:0]}, "wind: the table is empty"),
        ({"wnd": WIND}, "did you mean 'wind'"),
    ],
)
def test_bad_input_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        site(**settings)


def test_dataframes_give_the_survey_that_their_files_do(field):
    readings = field.table("readings")
    readings = readings.set_index(pd.DatetimeIndex(readings.pop("time")).rename(None))
    before, clean = readings.copy(), field.clean
    survey = make_survey(
        gas="CH4",
        beams=field.table("beams").set_index("beam"),
        readings=readings,
        wind=field.table("wind"),
        search={"x": np.array(clean.x), "y": clean.y, "height": np.float64(clean.height)},
    )
    pd.testing.assert_frame_equal(survey.readings, clean.readings)
    pd.testing.assert_frame_equal(survey.wind, clean.wind)
    pd.testing.assert_frame_equal(readings, before)
    assert (survey.beam_names, survey.utc, survey.files) == (clean.beam_names, clean.utc, ())


LAYERS = {
    "beams": [("Mast", shapely.Point(5, 70), 2), ("Path", shapely.LineString([(0, 0), (90, 5)]), 1.5)],
    "equipment": [("Tank", shapely.box(57, 46, 63, 54), 3)],
    "sources": [("Pond", shapely.Polygon(POND), 0.1), ("Vent", shapely.Point(70, 20), 4)],
    "buildings": [("Shed", shapely.MultiPolygon([shapely.box(80, 50, 86, 56), shapely.box(70, 60, 76, 66)]), 5)],
    "area": [("Fence", shapely.Polygon(FENCE), 0)],
}


def placed(shape, in_degrees=True):
    shape = shapely.transform(shape, lambda points: points + ORIGIN)
    return shapely.transform(shape, lambda p: np.column_stack(TO_DEGREES.transform(*p.T))) if in_degrees else shape


def write_geojson(path, features):
    entries = [
        {"type": "Feature", "geometry": placed(shape).__geo_interface__, "properties": {"name": name, "height_m": z}}
        for name, shape, z in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": entries}))
    return path


def write_layers(folder, suffix):
    """The files of each layer. A GeoPackage holds them all, in UTM."""
    if suffix == "geojson":
        return {name: write_geojson(folder / f"{name}.geojson", features) for name, features in LAYERS.items()}
    pyogrio, paths = pytest.importorskip("pyogrio"), {}
    for layer, features in LAYERS.items():
        names, shapes, heights = zip(*features, strict=True)
        paths[layer] = folder / ("site.gpkg" if suffix == "gpkg" else f"{layer}.kml")
        pyogrio.raw.write(
            paths[layer],
            shapely.to_wkb([placed(shape, suffix == "kml") for shape in shapes]),
            [np.array(names, dtype=object), np.array(heights, dtype=float)],
            ["Name", "height_m"],
            layer=layer,
            driver="GPKG" if suffix == "gpkg" else "KML",
            geometry_type="Unknown",
            crs=UTM if suffix == "gpkg" else "EPSG:4326",
        )
    return paths


@pytest.mark.parametrize("suffix", ["geojson", "kml", "gpkg"])
def test_every_place_can_come_from_a_map_file(suffix, tmp_path):
    files = write_layers(tmp_path, suffix)
    survey = site(search={"area": files.pop("area"), "height": 1}, **files)

    def assert_corners(found, expected):  # a format may turn a ring round
        assert shapely.hausdorff_distance(shapely.MultiPoint(found - ORIGIN), shapely.MultiPoint(expected)) < 1e-3

    assert (survey.crs, survey.beam_names) == (UTM, ("Mast", "Path"))
    ends = np.array([survey.starts, survey.ends]) - [*ORIGIN, 0]
    np.testing.assert_allclose(ends, [[[5, 70, 2], [0, 0, 1.5]], [[5, 70, 2], [90, 5, 1.5]]], atol=1e-3)
    (tank,), (pond, vent) = survey.equipment, survey.sources
    np.testing.assert_allclose([*([tank.x, tank.y] - ORIGIN), tank.z, tank.radius], [60, 50, 3, 5], atol=0.01)
    assert_corners(survey.boundary, FENCE)
    assert_corners(pond.outline, POND)
    assert_corners(vent.outline, [(70, 20)])
    assert [(each.name, each.height) for each in survey.buildings] == [("Shed", 5), ("Shed (2)", 5)]
    assert (pond.z, vent.z) == (0.1, 4) and set(files.values()) <= set(survey.files)


def test_a_drawing_with_no_attributes_takes_a_height_from_the_settings(tmp_path):
    (tmp_path / "m.geojson").write_text(shapely.to_geojson(placed(shapely.MultiPoint([(1, 2)]))))
    survey = site(ORIGIN, crs=UTM, beams={"file": tmp_path / "m.geojson", "height": 2.5})
    np.testing.assert_allclose(survey.starts, [[*(ORIGIN + np.array([1, 2])), 2.5]], rtol=0, atol=1e-3)


def test_bad_map_files_are_refused(tmp_path, monkeypatch):
    def refused(words, **settings):
        with pytest.raises(ValueError, match=words):
            site(ORIGIN, **{"crs": UTM} | settings)

    bent, path = [("L", shapely.LineString(POND), 1)], tmp_path / "map.geojson"
    refused("feature 1: a beam is a line with two ends", beams=write_geojson(path, bent))
    refused("feature 1: this is an open line", sources=path)
    refused("only one of this table and the beams", crs=None, sources=write_geojson(path, LAYERS["sources"]))
    refused("the search area is one outline", search={"area": path, "height": 1})
    refused("has the attribute 'height_m'", sources={"file": path, "height": 1})
    path.write_text(shapely.to_geojson(shapely.Point(ORIGIN)))
    refused("export the file again in WGS 84", sources=path)
    path.write_text("{")
    refused("not valid GeoJSON", sources=path)
    package = write_layers(tmp_path, "gpkg")["area"]
    refused("no layer 'source'; did you mean 'sources'", sources={"file": package, "layer": "source"})
    refused("cannot be read as a map", sources=path.rename(tmp_path / "map.kml"))
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    refused(r"firedrake-leak\[maps\]", sources=package)


def write_picture(folder, kind):
    """A grey picture with a red square 6 m wide, centred 30 m east and 60 m north of the origin."""
    turn = np.radians(25 if kind == "turned" else 0)
    axes = 0.5 * np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])
    corner = ORIGIN + np.array([-60, 100])
    centres = np.stack(np.meshgrid(np.arange(400), np.arange(300)), axis=-1) + 0.5
    red = (np.abs(corner + centres @ axes.T - ORIGIN - [30, 60]) < 3).all(axis=-1)
    pixels = np.where(red[..., None], [255, 0, 0], 128).astype(np.uint8)
    if kind == "geotiff":
        rasterio = pytest.importorskip("rasterio")
        transform = rasterio.Affine(*np.column_stack([axes, corner]).ravel())
        with rasterio.open(folder / "p.tif", "w", "GTiff", 400, 300, 3, UTM, transform, "uint8") as tiff:
            tiff.write(pixels.transpose(2, 0, 1))
        return folder / "p.tif"
    Image.fromarray(pixels).save(folder / "p.png")
    if kind == "edges":
        return {"file": folder / "p.png", "x": (corner[0], corner[0] + 200), "y": (corner[1] - 150, corner[1])}
    np.savetxt(folder / "p.pgw", [*axes.T.ravel(), *(corner + axes @ [0.5, 0.5])])
    return folder / "p.png"


@pytest.mark.parametrize("kind", ["edges", "world file", "turned", "geotiff"])
def test_a_picture_lands_in_its_place(kind, tmp_path):
    picture = site(ORIGIN, crs=UTM, picture=write_picture(tmp_path, kind)).picture
    pixels = np.asarray(Image.open(io.BytesIO(b64decode(picture.jpeg))))
    rows, columns = np.nonzero(pixels[..., 1] < 64)
    x = np.interp(columns.mean() + 0.5, [0, pixels.shape[1]], picture.x)
    y = np.interp(rows.mean() + 0.5, [0, pixels.shape[0]], picture.y[::-1])
    np.testing.assert_allclose([x, y] - ORIGIN, [30, 60], atol=0.1)


@pytest.mark.parametrize("kind", ["world file", "geotiff"])
def test_a_picture_of_another_place_or_of_none_is_refused(kind, tmp_path):
    path = write_picture(tmp_path, kind)
    with pytest.raises(ValueError, match="shows none of the site"):
        site(ORIGIN + 2000, crs=UTM, picture=path)
    Image.new("RGB", (4, 4)).save(path := path.with_stem("bare"))
    with pytest.raises(ValueError, match=r"give the ranges of x and y"):
        site(ORIGIN, crs=UTM, picture=path)
