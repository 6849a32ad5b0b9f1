"""What a survey may say of its site: heights, roughness, the air's mixing, equipment; and files by pattern."""

import numpy as np
import pytest

from firedrake_leak.cli.overview import describe_survey
from firedrake_leak.survey import Equipment, read_survey, write_survey

CRS = 'crs = "+proj=aeqd +lat_0=40 +lon_0=-105 +datum=WGS84"'


def equip(field, text):
    field.set('equipment = "equipment.csv"')
    field.write("equipment.csv", text)


def test_a_plain_survey_has_none_of_it(field):
    survey = field.clean
    assert list(survey.wind) == ["time", "east", "north", "up", "temperature", "pressure"]
    assert (survey.roughness, survey.height_range, survey.equipment, survey.location()) == (None, None, (), None)
    assert survey.temperature_measured
    field.save("wind", field.table("wind").drop(columns="temperature_K"))
    assert not field.read().temperature_measured


@pytest.mark.parametrize(("text", "height", "heights"), [("[5, 1]", 3, (1, 5)), ("[2, 2]", 2, None)])
def test_a_range_of_heights(field, text, height, heights):
    field.replace("survey.toml", "0.5", text)
    survey = field.read()
    assert (survey.height, survey.height_range) == (height, heights)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.5", "[-1, 2]", "search.height must be zero or positive"),
        ("0.5", "[1, 2, 3]", "two numbers"),
        ("0.5", "[1, 1500]", "not sea level"),
        ("wind_height = 3", "roughness = 0", "roughness must be positive"),
        ("wind_height = 3", "roughness = 30", "less than wind_height"),
        ('"wind.csv"', '"logs/*.dat"', "'logs/*.dat', which matches no file"),
    ],
)
def test_faults_in_the_settings(field, old, new, words):
    field.replace("survey.toml", old, new)
    field.assert_refused(words)


@pytest.mark.parametrize(
    ("heading", "column", "value", "expected"),
    [
        ("obukhov_m", "obukhov", -35, -35),
        ("L (m)", "obukhov", 12, 12),
        ("MO_LENGTH", "obukhov", 12, 12),
        ("u* [m+1s-1]", "ustar", 0.3, 0.3),
        ("ustar_cm_s", "ustar", 30, 0.3),
        ("WindDir_SD1_WVT", "direction_sd", 18, np.pi / 10),
        ("σθ (rad)", "direction_sd", 0.2, 0.2),
    ],
)
def test_each_measure_of_mixing_may_come_alone(field, heading, column, value, expected):
    field.save("wind", field.table("wind").assign(**{heading: [value, 0, None, -9999, value, value]}))
    survey = field.read()
    assert list(survey.wind) == [*field.clean.wind, column] and survey.left_out == {}
    np.testing.assert_allclose(survey.wind[column], [expected, np.nan, np.nan, np.nan, expected, expected])
    assert any("1 impossible values" in note for note in survey.notes)


def test_obukhov_lengths_of_one_time_average_toward_neutral(field):
    rows = ["00,1,1,100", "00,1,1,-50", "05,1,1,20"]
    field.write("wind.csv", "time,east_m_s,north_m_s,obukhov_m\n" + "".join(f"2024-05-06T10:00:{r}\n" for r in rows))
    np.testing.assert_allclose(field.read().wind["obukhov"], [-200, 20])


def test_equipment_in_metres(field):
    equip(field, "name,x_m,y_m,z_ft,radius_m\nTank,10,20,10,4\nWell,90,5,,\n")
    survey = field.read()
    tank, well = survey.equipment
    assert tank == Equipment("Tank", 10, 20, 3.048, 4) and np.isnan(well.z) and well.radius == 5
    assert all(words in " ".join(survey.notes) for words in ("radius was given for 'Well'", "outside the search area"))


def test_equipment_in_degrees_and_the_place_of_the_site(field):
    equip(field, "name,lat,lon\nTank,40.0001,-105\n")
    field.assert_refused("equipment.csv", "latitude and longitude", "`crs`")
    field.set(CRS)
    survey = field.read()
    assert (survey.equipment[0].x, survey.equipment[0].y) == pytest.approx((0, 11.103), abs=1e-3)
    assert survey.location() == pytest.approx((40 + 25 / 111_035, -105 + 20 / 85_394), abs=1e-7)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Tank,1,,2,3", "y_m of piece of equipment 'Tank' is missing"),
        ("Tank,1,2,1500,3", "not sea level"),
        ("Tank,1,2,2,-3", "radius must be positive"),
        ("Tank,500000,2,2,3", "far off the site"),
        ("Well,1,2,2,3", "already a piece of equipment 'Well'"),
    ],
)
def test_faults_in_equipment(field, row, words):
    equip(field, f"name,x_m,y_m,z_m,radius_m\nWell,5,5,1,1\n{row}\n")
    field.assert_refused("equipment.csv, line 3", words)


def test_all_of_it_is_written_and_shown(field, tmp_path):
    equip(field, "name,x_m,y_m,z_m,radius_m\nTank,10,20,3,4\n")
    field.set(f"roughness = 0.05\n{CRS}")
    field.replace("survey.toml", "height = 0.5", "height = [0.5, 4]")
    wind = field.table("wind").drop(columns="temperature_K")
    field.save("wind", wind.assign(obukhov_m=-20, ustar_m_s=[0.3, None] * 3, direction_sd_deg=12))
    field.clean = field.read()
    field.folder = write_survey(field.clean, tmp_path / "new").parent
    survey = field.assert_unchanged()
    assert (survey.roughness, survey.height_range, survey.temperature_measured) == (0.05, (0.5, 4), False)
    assert survey.equipment == (Equipment("Tank", 10, 20, 3, 4),)
    text = " ".join(describe_survey(survey).split())
    for words in ("0.5 to 4 m above", "latitude 40.00023", "length 0.05 m", "Tank", "velocity in 3", "median 12 deg"):
        assert words in text


def test_files_by_pattern_with_some_just_begun(field):
    header, *rows = field.text("wind.csv").splitlines(keepends=True)
    (field.folder / "logs").mkdir()
    parts = {"b": [header, *rows[3:5]], "a": [header, *rows[:3]], "c": [header, rows[5]], "d": [header], "e": []}
    for name, lines in parts.items():
        field.write(f"logs/{name}.dat", "".join(lines))
    field.replace("survey.toml", "wind.csv", "logs/*.dat")
    survey = field.assert_unchanged()
    assert [file.stem for file in survey.files if file.suffix == ".dat"] == sorted(parts)
    assert any("'d.dat', 'e.dat'" in note for note in survey.notes)
    field.replace("survey.toml", "*", "[de]")
    field.assert_refused("d.dat, line 1", "no data rows")


def test_a_name_that_looks_like_a_pattern(field):
    (field.folder / "wind.csv").rename(field.folder / "wind [1].csv")
    field.replace("survey.toml", "wind.csv", "wind [1].csv")
    field.assert_unchanged()


def test_the_reference_cases(cases):
    survey = read_survey(cases / "metec-days" / "with-equipment.toml")
    assert (len(survey.equipment), survey.height_range) == (5, (0.3, 5))
    wind = read_survey(cases / "prairie-day").wind
    assert wind.loc[0, ["obukhov", "ustar", "direction_sd"]].tolist() == pytest.approx([-66, 0.5, np.radians(7.2)])
