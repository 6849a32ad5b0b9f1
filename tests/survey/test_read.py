"""Whole surveys: the samples of format 1, the settings, the reference cases, and writing."""

import re

import numpy as np
import pytest

from firedrake_leak.survey import read_survey, write_survey


def test_a_field_survey_of_format_1(field):
    survey = read_survey(field.folder)
    assert (survey.name, survey.gas, survey.beam_names) == ("Small yard", "CH4", ("P1", "P2"))
    assert (survey.x, survey.y, survey.height, survey.wind_height) == ((0, 40), (0, 50), 0.5, 3)
    assert survey.ends.tolist() == [[30, 40, 1.5], [40, 0, 10.5]]
    assert survey.readings.iloc[4].tolist() == [1_714_989_620, 0, 13.25]
    assert survey.wind.iloc[1].tolist() == [1_714_989_605, 0, -2.5, -0.2, 290.25, 100_250]
    assert (survey.reading_interval, survey.wind_interval, survey.left_out, survey.notes) == (10, 5, {}, ())
    assert set(survey.files) == set(field.folder.iterdir())


def test_a_box_survey_of_format_1(box):
    survey = box.read()
    assert (survey.x, survey.y, survey.nodes, survey.zero_on) == ((0, 1), (0, 2), (5, 9), ("left", "top"))
    assert (survey.diffusivity, survey.diffusivity_sd, survey.wind, survey.wind_sd) == (0.02, 0.001, (0.3, -0.1), 0.05)
    assert survey.times.tolist() == [0.1, 0.2, 0.3]
    np.testing.assert_array_equal(survey.readings, [[0.011, -0.002], [0.025, np.nan], [0.04, 0.013]])


@pytest.mark.parametrize(
    ("lines", "grams"),
    [
        ('gas = "ammonia"', 17.031),
        ('gas = "C₃H₈"', 44.097),
        ('gas = "SF6"\nmolar_mass = 146.06', 146.06),
        ("molar_mass = 0.028", 28),
    ],
)
def test_gases(field, lines, grams):
    field.replace("survey.toml", 'gas = "CH4"', lines)
    survey = field.read()
    assert survey.molar_mass == pytest.approx(grams / 1000)
    density = 100_250 * grams / 1000 / (8.31446 * 290.15)  # kg/m³
    assert survey.ppm_per_unit_rate(survey.wind["time"][0]) == pytest.approx(1e6 / 3600 / density, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("wind_height", "wind_hieght", "unknown key 'wind_hieght'; did you mean 'wind_height'?"),
        ("[search]", "[serach]", "did you mean 'search'?"),
        ("height = 0.5", "hight = 0.5", "unknown key 'search.hight'; did you mean 'height'?"),
        ("height = 0.5", "height = 0.5\ntime_marks = 'end'", "move it above the first [section]"),
        ("height = 0.5", "", "search.height is missing"),
        ("height = 0.5", "height = nan", "search.height must be a finite number"),
        ("height = 0.5", "height = -1", "search.height must be zero or positive"),
        ("height = 0.5", "height = 0,5", "decimal point"),
        ("height = 0.5", "height = 0.5\n[wind.columns]", "name the file under [wind]"),
        ("[0, 40]", "[40, 40]", "two different numbers"),
        ("[0, 40]", "40", "two numbers in brackets"),
        ("[0, 40]", "[0, 40000]", "the limit on a site is 10 km"),
        ("wind_height = 3", "u_axis = 90", "such as [wind]"),
        ("wind_height = 3", "wind_height = true", "finite number"),
        ("wind_height = 3", "time_marks = 'ende'", "did you mean 'end'?"),
        ("wind_height = 3", "timezone = 'Europe/Londn'", "timezone cannot be"),
        ("wind_height = 3", "crs = 'EPSG:1'", "not a known system"),
        ("wind_height = 3", "encoding = 'base64'", "encoding cannot be"),
        ('"CH4"', '"metane"', "did you mean 'methane'?"),
        ('"wind.csv"', '"breeze.csv"', "breeze.csv: no such file"),
        ('"wind.csv"', '"C:\\data\\wind.csv"', "write paths with /"),
        ('wind = "wind.csv"', "", "wind is missing"),
        ("format_version = 1", "format_version = 2\nnew_key = 1", "upgrade firedrake-leak"),
    ],
)
def test_faults_in_field_settings(field, old, new, words):
    field.replace("survey.toml", old, new)
    field.assert_refused(words)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("survey.toml", "value = 0.02", "value = 0", "model.diffusivity.value must be positive"),
        ("survey.toml", "{ value = 0.02, sd = 0.001 }", "0.02", "{ value = ..., sd = ... }"),
        ("survey.toml", "-0.1", "nan", "model.wind.value must be a finite number"),
        ("survey.toml", "[5, 9]", "[5, 1]", "whole numbers from 2 up"),
        ("survey.toml", "[5, 9]", "[5000, 9000]", "the limit is 1,000,000"),
        ("survey.toml", '"top"', '"tpo"', "did you mean 'top'?"),
        ("survey.toml", "start = 0.0", "start = 0.15", "readings.csv, line 2: the time 0.1 is before model.start"),
        ("beams.csv", "2.0", "2.1", "beams.csv, line 3: beam 'B' reaches outside the mesh"),
        ("readings.csv", "time", "when", "no column 'time'"),
    ],
)
def test_faults_in_a_box(box, name, old, new, words):
    box.replace(name, old, new)
    box.assert_refused(words)


def test_a_mirror_just_outside_the_wall_is_put_on_it(box):
    box.replace("beams.csv", "2.0", "2.0000001")
    assert box.read().ends[1, 1] == 2


def test_settings_typed_on_windows_or_pasted_from_a_page(field):
    field.replace("survey.toml", '"wind.csv"', "'.\\Wind.CSV'")
    field.replace("survey.toml", 'gas = "CH4"', "gas\N{NO-BREAK SPACE}= “ch4”")
    field.replace("survey.toml", "0.5", '"0.5"')
    assert field.assert_unchanged().gas == "CH4"


def test_a_written_survey_reads_back(field, box, tmp_path):
    field.replace("survey.toml", "Small yard", 'Zoë \\"A\\\\B\\" {yard}')
    field.set('time_marks = "end"\ntimezone = "UTC"')
    for files in (field, box):
        files.clean = files.read()
        files.folder = write_survey(files.clean, tmp_path / f"new-{files.clean.kind}").parent
        files.assert_unchanged()
    assert field.read().utc


def test_the_templates_optional_settings_are_real(field, tmp_path):
    field.folder = write_survey(field.clean, tmp_path / "template").parent
    field.write("survey.toml", re.sub(r"(?m)^# (\w+ = |\[)", r"\1", field.text("survey.toml")))
    field.replace("wind.csv", "east_m_s,north_m_s", "Mast 1 speed,Mast 1 vane")
    field.save("readings", field.table("readings").eval("ppb = 1000 * ppm").drop(columns="ppm"))
    survey = field.read()
    assert (survey.crs, survey.utc, len(survey.readings)) == ("EPSG:32630", True, 8)


def test_writing_never_replaces_a_file(field, tmp_path):
    (tmp_path / "wind.csv").write_text("precious")
    with pytest.raises(ValueError, match=r"wind\.csv: this file exists"):
        write_survey(field.clean, tmp_path)
    assert (tmp_path / "wind.csv").read_text() == "precious" and not (tmp_path / "survey.toml").exists()


def test_the_reference_cases(cases):
    assert np.isfinite(read_survey(cases / "box-1").readings).sum() == 8000
    survey = read_survey(cases / "chilbolton-3-4")
    assert set(survey.left_out) == {"impossible wind records", "impossible readings"}
    assert survey.readings["ppm"].min() > 0 and np.hypot(survey.wind["east"], survey.wind["north"]).max() < 15
    assert len(survey.readings) + survey.left_out["impossible readings"] == 16_695
