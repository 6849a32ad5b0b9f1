"""Positions on a local grid, in degrees and in projected systems."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

from firedrake_leak.result import Leak, Result
from firedrake_leak.survey import beams, read_survey, write_survey

LONDON, DALLAS, CAPE_TOWN = (-0.2, 51.5), (-96.8, 32.8), (18.5, -33.9)


def move(field, place, crs=None, names=("x", "y")):
    """Put the site at a place on the globe, with P2 pointing due east."""
    table, search = field.table("beams"), np.array([[0, 0], [40, 50]])

    def project(east, north):
        bearing, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        lon, lat, _ = Geod(ellps="WGS84").fwd(*np.transpose([place] * 2), np.array(bearing), np.array(distance))
        return Transformer.from_crs(4326, crs or 4326, always_xy=True).transform(lon, lat)

    for end in "01":
        x, y = project(table.pop(f"x{end}_m"), table.pop(f"y{end}_m"))
        table[names[0] + end], table[names[1] + end] = x, y
    field.save("beams", table)
    keys = ("x", "y") if crs else ("longitude", "latitude")
    for old, key, values in zip(("x = [0, 40]", "y = [0, 50]"), keys, project(*search.T), strict=True):
        field.replace("survey.toml", old, f"{key} = {values.tolist()}")
    if crs:
        field.set(f'crs = "EPSG:{crs}"')


@pytest.mark.parametrize(
    ("place", "crs", "working", "converted"),
    [
        (LONDON, None, "EPSG:32630", True),
        (CAPE_TOWN, None, "EPSG:32734", True),
        (LONDON, 27700, "EPSG:27700", False),
        (LONDON, 32630, "EPSG:32630", False),
        ((11.0, 50.0), 31467, "EPSG:31467", False),  # officially, its northing comes first
        (LONDON, 3857, "EPSG:32630", True),  # stretched by 1.6
        (DALLAS, 2276, "EPSG:32614", True),  # in feet
        (CAPE_TOWN, 2048, "EPSG:2048", False),  # its axes point west and south
    ],
)
def test_lengths_and_the_angle_between_wind_and_beams_survive(field, tmp_path, place, crs, working, converted):
    move(field, place, crs, ("x", "y") if crs else ("Longitude ", "lat"))
    survey = field.read()
    assert (survey.crs, survey.input_crs is not None) == (working, converted)
    along = survey.ends - survey.starts
    np.testing.assert_allclose(np.linalg.norm(along, axis=1), [50, 41], rtol=2e-3)
    # The first wind blows due east at 3 m/s, which is along P2; the grid's north is up to 2.2° off.
    np.testing.assert_allclose(survey.wind.loc[0, ["east", "north"]], 3 * along[1, :2] / 40, atol=5e-3)

    position = Result.of(survey, leaks=()).site.position(Leak(*survey.starts[0, :2], 1.0))
    np.testing.assert_allclose([position["longitude"], position["latitude"]], place, atol=1e-7)
    given = pd.read_csv(field.folder / "beams.csv").iloc[0, 3:5].astype(float)
    np.testing.assert_allclose([position["x"], position["y"]], given, rtol=1e-8)
    np.testing.assert_allclose(read_survey(write_survey(survey, tmp_path / "again")).wind, survey.wind, 0, 1e-6)


def test_metres_in_the_heading_and_feet_in_the_system(field):
    move(field, DALLAS, 2276)
    field.replace("beams.csv", ",x0,", ",x0_m,")
    field.assert_refused("'x0_m' is in m", "foot")


def test_heights_beside_feet_need_their_unit(field):
    move(field, DALLAS, 2276)
    field.replace("beams.csv", "z0_m,z1_m", "z0,z1")
    field.assert_refused("'z0' states no unit")
    field.replace("beams.csv", "z0,z1", "z0_ft,z1_ft")
    assert field.read().ends[1, 2] == pytest.approx(10.5 * 0.3048)


def test_swapped_axes(field):
    move(field, LONDON, 32630, ("y", "x"))
    field.assert_refused("crs does not cover", "x is easting")


def test_swapped_degrees(field):
    move(field, LONDON, names=("lat", "lon"))
    field.assert_refused("[search] reaches too far", "order")


def test_degrees_for_the_beams_alone(field):
    settings = field.text("survey.toml")
    move(field, LONDON, names=("lon", "lat"))
    field.write("survey.toml", settings)
    field.assert_refused("only one of [search] and the beams")


def test_degrees_taken_for_metres(field):
    move(field, LONDON, 4326)
    field.assert_refused("name the columns lon0")
    field.replace("survey.toml", 'crs = "EPSG:4326"', "")
    field.assert_refused("under 1 m across")


def test_point_sensors_and_level_beams_give_things_once(field):
    field.write("beams.csv", "sensor,x_m,y_m,z_m\nP1,1,2,3\nP2,4,5,6\n")
    survey = field.read()
    assert survey.starts.tolist() == survey.ends.tolist() == [[1, 2, 3], [4, 5, 6]]
    field.write("beams.csv", "beam,x start,y start,x end,y end,height\nP1,1,2,7,8,3\nP2,4,5,9,9,6\n")
    assert field.read().ends.tolist() == [[7, 8, 3], [9, 9, 6]]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("30.0", "NaN", ["line 2", "x1_m of beam 'P1' is missing"]),
        ("30.0", "-9999", ["line 2", "x1_m of beam 'P1' is missing"]),
        ("P2", "P1", ["line 3", "already a beam 'P1'"]),
        ("P2", "", ["line 3", "no name"]),
        ("10.5", "310.5", ["line 3", "not sea level"]),
        ("30.0", "30000", ["10 km"]),
        ("x0_m,y0_m,z0_m", "x_m,y_m,z_m", ["no column 'x0_m'"]),
        ("x1_m", "x1_ft", ["'x1_ft' is in ft"]),
    ],
)
def test_faults_in_beams(field, old, new, words):
    field.replace("beams.csv", old, new)
    field.assert_refused("beams.csv", *words)


def test_too_many_beams(field, monkeypatch):
    monkeypatch.setattr(beams, "MAX_BEAMS", 1)
    field.assert_refused("there are 2 beams, and the limit is 1")


def sensor(logger, heading, position, search="longitude = [-103.201, -103.199]\nlatitude = [31.499, 31.501]", top=""):
    wind, beams = "time,speed_m_s,from_deg\n0,3,250\n1,3,250\n", f"beam;{heading};z\nP1;{position};2\n"
    return logger.read("wind", wind, f"[search]\n{search}\nheight = 1", top, beams)


@pytest.mark.parametrize(
    ("heading", "position"),
    [
        ("lat;lon", "31°30'01.8\"N;103°12'00.9\"W"),
        ("lat;lon", "31º 30′ 1,8″ N;103º 12′ 0,9″ W"),
        ("lat;lon", "N 31 30.03;W 103 12.015"),
        ("lat;lon", "31:30:01.8;-103:12:00.9"),
        ("lat;lon", "3130.030N;10312.015W"),
        ("lat;lon", "31.5005°;103.20025 W"),
        ("Latitude (°N);Longitude (°W)", "31.5005;103.20025"),
    ],
)
def test_degrees_with_minutes_or_a_hemisphere(logger, heading, position):
    expected = sensor(logger, "lat;lon", "31.5005;-103.20025").starts
    np.testing.assert_allclose(sensor(logger, heading, position).starts, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("position", ["31.5 W;103.2 W", "31°75';-103.2", "-31.5 N;-103.2", "31.5°30';-103.2"])
def test_degrees_that_cannot_be(logger, position):
    with pytest.raises(ValueError, match=r"line 2: .* in column 'lat'"):
        sensor(logger, "lat;lon", position)


def test_a_system_whose_first_axis_points_north(logger):
    for heading, is_noted in [("X;Y", True), ("easting;northing", False)]:
        survey = sensor(logger, heading, "480000;640000", "x = [480000, 480080]\ny = [640000, 640060]", "crs = 2180")
        assert ("is the northing" in logger.notes) == is_noted
        assert survey.location() == pytest.approx((53.624, 18.698), abs=2e-3)


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "words"), [(4214, 116, 39, "is unknown"), (4146, 75, 30, "about 22 m"), (4326, 0, 50, None)]
)
def test_the_accuracy_of_a_datum_is_said(logger, crs, lon, lat, words):
    search = f"longitude = [{lon}, {lon + 0.001}]\nlatitude = [{lat}, {lat + 0.001}]"
    sensor(logger, "lon;lat", f"{lon};{lat}", search, f"crs = {crs}")
    assert words in logger.notes if words else "datum" not in logger.notes


@pytest.mark.parametrize("columns", ["lon,EW\nP1,31.5,2,103.2,W", "lon_deg,lon_min\nP1,31.5,2,-103,12.015"])
def test_an_angle_in_two_columns_is_refused(field, columns):
    field.write("beams.csv", f"beam,lat,z,{columns}\n")
    field.assert_refused("goes on in the column", "one cell")


def test_a_system_that_the_file_names_is_noted(field):
    field.write("beams.csv", "# CRS: EPSG:32613\n" + field.text("beams.csv"))
    assert any("names EPSG:32613, but was read as in a local grid" in note for note in field.assert_unchanged().notes)


def test_a_search_area_in_degrees_and_minutes(logger):
    def area(latitudes, longitudes):
        survey = sensor(logger, "lat;lon", "31.5005;-103.2002", f"latitude = {latitudes}\nlongitude = {longitudes}")
        return [*survey.x, *survey.y]

    expected = area([31.5, 31.501], [-103.201, -103.2])
    assert area(["31°30'N", "31 30.06 N"], ["103.201 W", -103.2]) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match=r"search\.latitude .* '31\.5 W'"):
        area(["31.5 W", 31.501], [-103.201, -103.2])
