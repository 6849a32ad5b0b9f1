"""Readings: their layouts and units, and which of them are impossible."""

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.cli.overview import describe_survey
from firedrake_leak.survey.concentration import impossible
from firedrake_leak.survey.gases import GASES
from firedrake_leak.tables.cells import store

LENGTHS = {"P1": 50.0, "P2": 41.0}


def wide(files, value="ppm"):
    return files.table("readings").pivot(index="time", columns="beam", values=value)


@pytest.mark.parametrize(
    ("heading", "scale"),
    [("{}", 1), ("{} (ppm)", 1), ("{}_ppb", 1000), ("CH4_{}_ppb", 1000), (" Beam {} ", 1), ("ppb_{}", 1000)],
)
def test_a_column_for_each_beam(field, heading, scale):
    table = (scale * wide(field)).rename(columns=lambda name: heading.format(name.lower()))
    field.save("readings", table.assign(battery=12.5).reset_index())
    assert any("'battery'" in note for note in field.assert_unchanged().notes)


def test_a_column_for_each_beam_of_a_box(box):
    box.save("readings", wide(box, "integral").reset_index())
    assert box.assert_unchanged().left_out == {"missing readings": 1}


def test_a_scanning_laser_has_the_same_interval_in_both_layouts(field):
    table = field.table("readings").iloc[[0, 3, 4, 7]]
    for layout in (table, table.pivot(index="time", columns="beam", values="ppm").reset_index()):
        field.save("readings", layout)
        assert field.read().reading_interval == 20


@pytest.mark.parametrize("heading", ["ppm_m", "CH4 (ppm·m)", "ppm*m", "Methane ppm-m"])
def test_path_integrals(field, heading):
    table = field.table("readings")
    field.save("readings", table.assign(**{heading: table.pop("ppm") * table["beam"].map(LENGTHS)}))
    field.assert_unchanged()


def test_a_point_sensor_has_no_path_integral(field):
    field.replace("beams.csv", "40.0,0.0,10.5", "0.0,0.0,1.5")
    assert len(field.read().readings) == 8
    field.replace("readings.csv", "ppm", "ppm_m")
    field.assert_refused("readings.csv, line 3", "'P2' is a point sensor")


def test_a_row_of_units_and_other_gases(field):
    table = field.table("readings")
    field.save("readings", table.assign(CO2=420.0, CH4=1000 * table.pop("ppm")))
    field.replace("readings.csv", "CH4\n", "CH4\n,,ppm,ppb\n")
    field.assert_unchanged()
    field.replace("readings.csv", "ppb", "%LEL")
    field.assert_refused("'CH4' is in '%LEL'")


@pytest.mark.parametrize(("unit", "scale"), [("ppb", 1000), ("ppm_m", pd.Series(LENGTHS))])
def test_clean_air_shows_up_an_unstated_unit(field, unit, scale):
    field.save("readings", (wide(field) * scale).reset_index())
    field.assert_refused("readings.csv", "the background reads", "unit =")
    field.options("readings", f'unit = "{unit}"')
    field.assert_unchanged()


def test_clean_air_shows_up_a_wrong_heading(field):
    field.replace("readings.csv", "ppm", "ppb")
    field.assert_refused("the background reads 0.002")
    field.options("readings", 'unit = "ppm"')
    field.assert_refused("readings.unit is ppm, but readings.csv says ppb")


def test_with_no_background_the_unit_must_be_stated(field):
    field.replace("survey.toml", "CH4", "NH3")
    field.save("readings", wide(field).reset_index())
    field.assert_refused("readings.csv, line 1", "state no unit", "unit =")


def test_columns_that_name_each_rows_gas_and_unit(field):
    table = field.table("readings").rename(columns={"ppm": "value"}).assign(gas="methane")
    table["unit"] = table["beam"].map({"P1": "ppm·m", "P2": "ppb"})
    table["value"] *= table["beam"].map({"P1": LENGTHS["P1"], "P2": 1000})
    field.save("readings", pd.concat([table.assign(gas="H2O", unit="%"), table]))
    assert field.assert_unchanged().left_out == {"readings of another gas": 8}
    for faulty, words in [
        (table.assign(gas="CO2"), "a reading of CO2"),
        (table.assign(unit="%LEL"), "'%LEL' is not a known unit"),
        (table.rename(columns={"value": "ppm"}), "both as ppm_m and as ppm"),
    ]:
        field.save("readings", faulty)
        field.assert_refused("readings.csv, line 2", words)


def test_other_columns_may_be_named_unit_or_gas(field):
    field.save("readings", field.table("readings").assign(unit="Laser 3", gas="on"))
    field.assert_unchanged()


def test_a_path_that_was_counted_both_ways_is_pointed_out(field):
    field.save("readings", (2 * wide(field) * pd.Series(LENGTHS)).add_suffix(" (ppm m)").reset_index())
    assert any("halve" in note for note in field.read().notes)


def test_times_that_a_formula_made_are_the_same_times(box):
    box.replace("readings.csv", "0.3,B", f"{3 * 0.1},B")
    assert box.read().times.tolist() == [0.1, 0.2, 0.3]


def test_unknown_beams(field):
    field.replace("readings.csv", "10:00:10,P2", "10:00:10,P22")
    field.assert_refused("readings.csv, line 5", "'P22' is not in the table of beams", "did you mean 'P2'?")
    field.save("readings", wide(field).assign(P3=2.0).reset_index())
    field.assert_refused("readings.csv, line 1", "'P3' is not in the table of beams")


@pytest.mark.parametrize(
    ("names", "in_readings"),
    [(("01", "02"), ("1", "2.0")), (("NA", "None"), ("NA", "None")), (("a", "A"), ("a", "A")), (("1.1", "11"),) * 2],
)
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_awkward_names(field, names, in_readings, layout):
    field.save("beams", field.table("beams").assign(beam=names))
    renamed = dict(zip(LENGTHS, in_readings, strict=True))
    table = field.table("readings").replace(renamed)
    field.save("readings", table if layout == "long" else wide(field).rename(columns=renamed).reset_index())
    survey = field.read()
    assert survey.beam_names == names
    pd.testing.assert_frame_equal(survey.readings, field.clean.readings)


def test_two_lasers_with_their_own_files_and_clocks(field):
    table = wide(field)
    field.save("one", table[["P1"]].reset_index())
    field.save("two", (1000 * table[["P2"]]).reset_index().replace("T10", "T11", regex=True))
    files = '["one.csv", { file = "two.csv", unit = "ppb", clock_offset = -3600 }]'
    field.replace("survey.toml", '"readings.csv"', files)
    field.assert_unchanged()


def test_a_planned_survey_needs_no_readings(field):
    field.replace("survey.toml", 'readings = "readings.csv"', "")
    assert field.read().readings.empty


def faults(ppm, gas):
    readings = pd.DataFrame({"time": np.arange(len(ppm)), "beam": 0, "ppm": ppm})
    return np.flatnonzero(impossible(readings, GASES[gas])).tolist()


@pytest.mark.parametrize(("gas", "background"), [("CH4", 2.0), ("CO2", 425.0), ("N2O", 0.34), ("H2", 0.55)])
def test_air_cannot_be_much_cleaner_than_clean_air(gas, background):
    ppm = background * np.random.default_rng(0).normal(1, 0.01, 500)
    ppm[:5] = [-background, 0, 0.3 * background, 2e6, 1000 * background]
    assert faults(ppm, gas) == [0, 1, 2, 3]


@pytest.mark.parametrize("gas", ["NH3", "C2H6", "CH4"])
def test_noise_about_no_background_is_kept(gas):
    ppm = np.random.default_rng(0).normal(0, 0.02, 500)
    ppm[:3] = [-5, 0, 40]
    assert faults(ppm, gas) == [0]


def test_a_noisy_sensor_keeps_its_low_values():
    ppm = np.random.default_rng(0).normal(2, 0.45, 2000)
    assert 0 < ppm.min() < 0.8 and faults(ppm, "CH4") == []


def test_a_beam_that_is_mostly_blocked():
    assert faults([0, 0, 0, 2.0, 0, 2.1], "CH4") == [0, 1, 2, 4]


def test_a_long_record_is_judged_by_a_sample_of_all_its_beams(logger, monkeypatch):
    monkeypatch.setattr(store, "SAMPLE_VALUES", 30)
    rows = "".join(f"2024-06-21 10:{minute:02},0,{2 + minute % 2 / 10}\n" for minute in range(60))
    survey = logger.read("readings", "time,R1_ppm,R2_ppm\n" + rows)
    assert survey.left_out == {"impossible readings": 60} and survey.readings["beam"].dtype == int
    assert "median about 2" in describe_survey(survey)
