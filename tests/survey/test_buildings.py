"""The table of buildings, and the checks of a site against it."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from firedrake_leak.report.wording import reach
from firedrake_leak.result import DetectionLimit, Site
from firedrake_leak.survey import read_survey, write_survey
from firedrake_leak.survey.buildings import box_outline, building_from_outline
from firedrake_leak.survey.obstacles import checked, first_obstructed, inside, merged

BOXES = "name,x_m,y_m,length_m,width_m,height_m,angle_deg\n"
CORNERS = "name,x_m,y_m,height_m\n"
SETTINGS = """
gas = "CH4"
wind_height = 10
beams = "beams.csv"
buildings = "buildings.csv"
wind = "wind.csv"
{more}
[search]
x = [-30, 30]
y = [-30, 30]
height = 1
"""


@pytest.fixture
def read(tmp_path):
    """Read a site with these buildings, in a wind from the west."""

    def read(buildings, beams="S,40,0,2,40,0,2", more=""):
        (tmp_path / "survey.toml").write_text(SETTINGS.format(more=more))
        (tmp_path / "buildings.csv").write_text(buildings)
        (tmp_path / "beams.csv").write_text(f"beam,x0_m,y0_m,z0_m,x1_m,y1_m,z1_m\n{beams}\n")
        rows = "".join(f"2026-05-04T06:0{minute}:00Z,3,270\n" for minute in range(5))
        (tmp_path / "wind.csv").write_text(f"time,speed_m_s,from_deg\n{rows}")
        return read_survey(tmp_path)

    return read


def box(name, x, y, length, width, height):
    return building_from_outline(name, box_outline(np.array([x, y]), length, width, 0), height)


def test_boxes_outlines_and_tanks_share_a_table(read):
    shed, tank, hut = read(
        "name,x_m,y_m,length_m,width_m,height_ft,angle_deg,radius_m\n"
        "shed,1,2,10,4,10,90,\ntank,20,0,,,20,,3\n"
        "hut,-20,0,,,10,,\nhut,-10,0,,,,,\nhut,-10,5,,,,,\nhut,-20,0,,,,,\n"
    ).buildings
    assert shapely.Polygon(shed.outline).bounds == pytest.approx((-1, -3, 3, 7))
    assert shapely.Polygon(tank.outline).area == pytest.approx(np.pi * 9, rel=0.01)
    assert hut.outline == ((-20, 0), (-10, 0), (-10, 5))
    assert [shed.height, tank.height, hut.height] == pytest.approx([3.048, 6.096, 3.048])


def test_the_angle_of_a_box_is_anticlockwise_from_east(read):
    buildings = read(BOXES + "wall,0,0,20,1,3,30").buildings
    assert inside(buildings, np.array([[7.8, 4.5, 1], [7.8, -4.5, 1]])).tolist() == [True, False]


def test_buildings_are_written_and_read_back(read, tmp_path):
    survey = read(BOXES + "A,0,0,10,4,5,20\nB,0,20,3,3,2,0")
    copy = read_survey(write_survey(survey, tmp_path / "copy"))
    for first, second in zip(survey.buildings, copy.buildings, strict=True):
        assert (first.name, first.height) == (second.name, second.height)
        np.testing.assert_allclose(first.outline, second.outline, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (BOXES + "A,0,0,10,4,5,0\nB,0,20,10,4,0,0", "line 3: the height of building 'B' is 0 m"),
        (BOXES + "A,0,0,10,4,,0", "'A' has no height"),
        (BOXES + "A,0,0,10,-4,5,0", "width of building 'A' must be more than zero"),
        (BOXES + "A,0,0,10,,5,0", "either a length and a width"),
        (BOXES + "A,0,,10,4,5,0", "position of building 'A' is missing"),
        (BOXES + "A,0,0,10,4,5,0\nA,0,20,10,4,5,0", "2 rows are named 'A'"),
        (BOXES + "A,0,0,10,4,5,0\nB,5000,0,10,4,5,0", "limit on a site with buildings is 2 km.*'B'"),
        (BOXES + "A,0,0,70,70,5,0", "whole search area lies inside"),
        (BOXES + "A,40,0,4,4,5,0", "sensor 'S' is inside building 'A'"),
        (CORNERS + "A,0,0,5\nA,9,9,5\nA,9,0,5\nA,0,9,5", "line 2: the outline of building 'A' crosses itself"),
        (CORNERS + "A,0,0,5\nA,9,9,5", "three different corners"),
        (CORNERS + "A,0,0,5\nA,1,1,5\nA,2,2,5", "encloses no area"),
        (CORNERS + "A,0,0,5\nA,9,0,5\nA,9,9,6", "different heights"),
        ("name,x_m,y_m,radius_m\nA,0,0,5", "no column 'height_m'"),
    ],
)
def test_bad_buildings_are_refused(read, table, message):
    with pytest.raises(ValueError, match=rf"(buildings\.csv|survey\.toml).*{message}"):
        read(table)


def test_a_beam_may_pass_over_a_building_but_not_through_it(read):
    table = BOXES + "A,0,0,10,10,5,0"
    assert read(table, "over,-20,0,2,20,0,12\nroof,0,0,5,0,0,5\nwall,5,0,2,5,0,2").buildings
    with pytest.raises(ValueError, match="beam 'low' passes through building 'A'"):
        read(table, "low,-20,0,2,20,0,9")


def test_overlapping_buildings_are_merged(read):
    survey = read(BOXES + "A,0,0,10,10,5,0\nB,8,0,10,10,5,0\nC,0,0,2,2,9,0\nD,0,20,2,2,5,0")
    assert any("'A', 'B', 'C' overlap" in note for note in survey.notes)
    blocks = sorted((height, round(polygon.area, 3)) for polygon, height in merged(survey.buildings))
    assert blocks == [(5, 4), (5, 180), (9, 4)]


def test_the_seam_between_two_buildings_is_inside():
    pair, seam = [box("A", -5, 0, 10, 10, 5), box("B", 5, 0, 10, 10, 8)], np.array([[0.0, 0, 2], [0, 0, 6]])
    assert inside(pair, seam).tolist() == [True, False]
    assert first_obstructed(pair, seam[1:], seam[1:]) is None


@pytest.mark.parametrize(("position", "warned"), [("[20, 0]", True), ("[-30, 0]", False), ("[20, 25]", False)])
def test_an_anemometer_in_a_wake_gets_a_warning(read, position, warned):
    survey = read(BOXES + "A,0,0,10,10,8,0", more=f"wind_position = {position}")
    assert ["wake of 'A'" in warning for warning in survey.warnings] == [True] * warned


def test_a_low_anemometer_with_no_position_gets_a_warning(read):
    assert "may stand in a wake" in read(BOXES + "A,0,0,10,10,12,0").warnings[0]
    assert not read(BOXES + "A,0,0,10,10,8,0").warnings
    with pytest.raises(ValueError, match="anemometer is inside building 'A'"):
        read(BOXES + "A,0,0,10,10,12,0", more="wind_position = [0, 0]")


def test_the_ground_under_a_building_is_not_reported_as_unwatched(read):
    site, axis = Site.of(read(BOXES + "A,0,0,20,20,8,0")), np.linspace(-27.5, 27.5, 12)
    limit = DetectionLimit(axis, axis, np.where(np.maximum(abs(axis), abs(axis)[:, None]) < 10, np.nan, 1.0))
    assert "no leak is detectable" not in reach(site, limit)
    assert "no leak is detectable" in reach(replace(site, buildings=()), limit)


def test_a_track_through_a_building_is_refused(read):
    survey = read(BOXES + "A,0,0,10,10,8,0")
    track = survey.readings.assign(time=[0.0, 1.0], beam=0, ppm=2.0, x=[9.0, 3.0], y=0.0, z=1.0)
    with pytest.raises(ValueError, match=r"'S' is inside building 'A' at 1 of its positions, first at \(3.0, 0.0\)"):
        checked(replace(survey, readings=track), "buildings.csv")
