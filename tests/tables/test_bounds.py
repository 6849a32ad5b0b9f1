"""Readings past an instrument's range are bounds; and an ICARTT file is read as its header says."""

import numpy as np
import pytest

from firedrake_leak.survey import read_survey, write_survey


def table(*cells, heading="R1 (ppm)", separator=","):
    rows = [f"2024-06-21 10:{minute:02}:00{separator}{cell}" for minute, cell in enumerate(cells)]
    return "\n".join([f"time{separator}{heading}", *rows, ""])


def read(logger, *arguments, **keywords):
    readings = logger.read("readings", *arguments, **keywords).readings
    return [*zip(readings["ppm"].round(6), readings.get("bound", [0] * len(readings)), strict=True)]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (">100", (100, 1)),
        ("> 100 ppm", (100, 1)),
        ("≥1e2", (100, 1)),
        (">=9999", (9999, 1)),
        (">999.9", (999.9, 1)),
        ("<2.5", (2.5, -1)),
        ("≤ 10", (10, -1)),
    ],
)
def test_a_cell_that_states_its_limit_is_a_bound(logger, cell, expected):
    assert read(logger, table(2.0, cell, 2.1)) == [(2.0, 0), expected, (2.1, 0)]
    assert not logger.survey.left_out and not logger.survey.warnings and "bounds" in logger.notes


def test_a_bound_is_converted_like_a_reading(logger):
    assert read(logger, table("2000,5", ">9000,5", heading="R1 (ppb)", separator=";")) == [(2.0005, 0), (9.0005, 1)]
    assert read(logger, table(100, ">5000", heading="R1 (ppm*m)")) == [(2, 0), (100, 1)]


@pytest.mark.parametrize(("cell", "warns"), [("OVER", True), (">max", True), ("<LOD", False), ("BDL", False)])
def test_with_no_limit_it_is_missing(logger, cell, warns):
    assert read(logger, table(2.0, cell, 2.1)) == [(2.0, 0), (2.1, 0)] and "bound" not in logger.survey.readings
    assert logger.survey.left_out == {"missing readings": 1}
    assert any("range = {" in warning for warning in logger.survey.warnings) == warns


def test_the_option_range_states_the_limits(logger):
    text = table(2.0, "OVER", 9999, "BDL", 0, ">50", 2.1)
    expected = [(2, 0), (9999, 1), (9999, 1), (1, -1), (1, -1), (50, 1), (2.1, 0)]
    assert read(logger, text, "range = { min = 1, max = 9999 }") == expected
    with pytest.raises(ValueError, match=r"readings\.range must have its min below its max"):
        read(logger, text, "range = { min = 5, max = 1 }")


def test_a_highest_value_that_recurs_is_pointed_out(logger):
    assert read(logger, table(2.0, 2.1, 2.2, *[50] * 5))[-1] == (50, 0) and "range = { max = 50 }" in logger.notes


def test_bounds_do_not_pass_for_the_background(logger):
    assert read(logger, table(*[">100"] * 9, 2.0, heading="R1"))[0] == (100, 1)
    assert read(logger, table(*["<20"] * 9, 35.0, heading="R1"))[-1] == (35, 0)
    assert "background" not in logger.notes


@pytest.mark.parametrize(
    ("repeats", "expected"),
    [((">100", ">100"), (100, 1)), ((">100", 60), (80, 1)), (("<4", "<4"), (4, -1)), (("<4", 60), (32, 0))],
)
def test_repeats_in_two_files_are_merged(logger, repeats, expected):
    (logger.folder / "other.dat").write_text(table(2.0, 2.1, repeats[1]))
    options = '[[readings]]\nfile = "other.dat"'
    logger.read("readings", table(2.0, 2.1, repeats[0]))
    settings = logger.folder / "survey.toml"
    settings.write_text(settings.read_text().replace("[readings]", "[[readings]]") + options)
    last = read_survey(settings).readings.iloc[-1]
    assert (last["ppm"], last.get("bound", 0)) == expected


def test_bounds_survive_writing(logger):
    survey = logger.read("readings", table(2.0, ">100", "<2.5", 2.1))
    again = read_survey(write_survey(survey, logger.folder / "again"))
    assert again.readings.equals(survey.readings) and again.readings["bound"].tolist() == [0, 1, -1, 0]


def icartt(variables, rows, *, time="Start_UTC", interval=60, scales=None, comments=()):
    count = len(variables)
    lines = [
        *("Surveyor, A.", "Example Lab", 'A 2" inlet', "YARD", "1, 1", "2024, 06, 21, 2024, 07, 01", str(interval)),
        *(f"{time}, seconds", str(count), scales or ", ".join("1" * count), ", ".join(["-5555"] * count)),
        *(f"{name}, {unit}" for name, unit in variables.items()),
        *("0", str(len(comments) + 1), *comments, ", ".join([time, *variables])),
    ]
    return "\n".join([f"{len(lines) + 1}, 1001", *lines, *rows, ""])


WIND = {"WindSpeed": "m/s", "WindDir": "degrees"}
WIND_ROWS = ["36000, 32, 250", "36060, -5555, 250", "36120, -7777, 250", "36180, 45, 260"]


def test_icartt_gives_the_date_the_scale_and_the_flags(logger):
    text = icartt(WIND, WIND_ROWS, scales="0.1, 1", comments=["A remark, in UTC+5"] * 400)
    assert logger.wind(text) == [[30, 3.2, 250], [210, 4.5, 260]] and logger.survey.utc
    assert logger.survey.left_out == {"missing wind records": 2}
    assert logger.wind(text, 'time_origin = "2024-06-21T00:00Z"\ncolumns = { time = "Start_UTC" }')[0][0] == 30


def test_icartt_saved_again_by_a_spreadsheet(logger):
    lines = icartt(WIND, WIND_ROWS, scales="0.1, 1").replace(", ", ";").replace("0.1", "0,1").splitlines()
    assert logger.wind("".join(f"{line};;\r\n" for line in lines)) == [[30, 3.2, 250], [210, 4.5, 260]]


def test_icartt_times_mark_the_start_unless_their_name_says_otherwise(logger):
    assert logger.wind(icartt(WIND, ["36000, 3, 250"], time="Time_Mid"))[0][0] == 0
    uneven = icartt({"Stop_UTC": "seconds"} | WIND, ["36000, 36010, 3, 250", "36300, 36310, 3, 255"], interval=0)
    assert [row[0] for row in logger.wind(uneven)] == [5, 305]


def test_icartt_limits_of_detection_give_bounds(logger):
    limits = ["ULOD_FLAG: -77777", "ULOD_VALUE: N/A, 50000 ppbv", "LLOD_FLAG: -8888", "LLOD_VALUE: N/A"]
    rows = ["36000, 400, 2000", "36060, 400, -77777", "36120, 400, -8888", "36180, 400, 2100"]
    text = icartt({"CO2": "ppmv", "CH4": "ppbv"}, rows, comments=limits)
    assert read(logger, text, 'beam = "R1"', 'timezone = "UTC"') == [(2, 0), (50, 1), (2.1, 0)]
    np.testing.assert_array_equal(logger.survey.readings["time"] - logger.START, [30, 90, 210])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("17, 1001", "18, 1001", "line 18: the ICARTT header should end here"),
        ("17, 1001", "Yard mast\n17, 1001", "line 2: an ICARTT file begins here"),
        ("17, 1001", "17, 2110", "format 2110 is not read"),
        ("2024, 06, 21", "2024, 21, 06", "line 7: the date must be"),
        ("-5555, -5555", "none", "line 12: this line of an ICARTT header"),
    ],
)
def test_a_wrong_icartt_header_is_refused(logger, old, new, message):
    with pytest.raises(ValueError, match=message):
        logger.wind(icartt(WIND, WIND_ROWS).replace(old, new))
