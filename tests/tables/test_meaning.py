"""Files that can be parsed, but mean something else than they seem to."""

import numpy as np
import pandas as pd
import pytest

TIMES = [f"2024-06-21 10:0{minute}:00" for minute in range(4)]
WIND = [[0, 3.0, 250], [60, 3.1, 255], [120, 3.2, 260], [180, 3.3, 265]]
POINTS = "beam,x,y,z\nR1,0,0,{0}\nR2,80,60,{0}\n"


def wind(heading="time,speed_m_s,from_deg", row="{time},{speed},{bearing}", times=TIMES):
    rows = (row.format(time=time, speed=at[1], bearing=at[2]) for time, at in zip(times, WIND, strict=True))
    return "\n".join([heading, *rows, ""]).lstrip()


def readings(heading, *rows):
    return "\n".join([heading, *(f"{time},{row}" for time in TIMES for row in rows), ""])


def warnings(logger):
    return " ".join(logger.survey.warnings)


@pytest.mark.parametrize("heading", ["CDIR", "Corrected direction", "wd_corr", "TWD"])
def test_a_corrected_direction_that_is_passed_over(logger, heading):
    text = wind(f"time,speed_m_s,dir,{heading}", "{time},{speed},130,{bearing}")
    assert logger.wind(text)[0] == [0, 3, 130] and heading in logger.notes and heading in warnings(logger)
    assert logger.wind(text, f'columns = {{ from_deg = "{heading}" }}') == WIND and not warnings(logger)
    assert logger.wind(text, "north_offset = 120")[0] == [0, 3, 250] and not warnings(logger)


@pytest.mark.parametrize("far", ["x2,y2", "Retro X (m),Retro Y (m)", "path_length_m,azimuth", "bearing,range"])
def test_the_other_end_of_a_path_that_is_passed_over(logger, far):
    logger.wind(wind(), beams=f"beam,x,y,z,{far}\nR1,0,0,2,30,40\n")
    assert far.split(",")[0] in logger.notes and "give both ends" in warnings(logger)
    logger.wind(wind(), beams="beam,x,y,z,x_error,cable length\nR1,0,0,2,1,40\n")
    assert not warnings(logger)


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("North offset: 120", True),
        ("Sonic azimuth (deg),215", True),
        ("Directions are relative to magnetic north", True),
        ("North offset: 0.0 deg", False),
        ("Directions have been corrected for a declination of 12 deg", False),
    ],
)
def test_an_offset_of_the_direction_above_the_header(logger, line, warns):
    text = f"{line}\n{wind()}"
    assert logger.wind(text) == WIND and ("north_offset" in warnings(logger)) == warns
    assert logger.wind(text, "north_offset = 0") == WIND and not warnings(logger)


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("Wind direction is that toward which the wind blows", True),
        ("dir: degrees from north, oceanographic convention", True),
        ("Wind direction is where it comes from, not where it blows to", False),
        ("The east component of the wind is positive toward the east", False),
        ("The mast leans toward the gate", False),
    ],
)
def test_a_line_says_that_the_wind_blows_toward_its_direction(logger, line, warns):
    text = wind(f"# {line}\ntime,speed_m_s,dir")
    assert logger.wind(text) == WIND and ("toward_deg" in warnings(logger)) == warns
    assert logger.wind(text, 'columns = { toward_deg = "dir" }')[0] == [0, 3, 70] and not warnings(logger)


@pytest.mark.parametrize(
    ("heading", "cell", "is_noted"),
    [
        *[("north_offset", "12", True), ("north_offset", "0", False), ("height_m", "10", True)],
        *[("Multiplier", "0.1", True), ("Multiplier", "1.0", False)],
        *[("Latitude", "31.{bearing}", True), ("Latitude", "31.5", False), ("cloud height", "900", False)],
    ],
)
def test_other_columns_that_bear_on_the_wind(logger, heading, cell, is_noted):
    assert logger.wind(wind(f"time,speed_m_s,from_deg,{heading}", "{time},{speed},{bearing}," + cell)) == WIND
    assert (heading in logger.notes) == is_noted


def test_calibrated_readings_that_are_passed_over(logger):
    text = readings("time,beam,CH4 (ppm),CH4_cal (ppm),CO2_cal (ppm)", "R1,1.9,2.1,420")
    assert logger.readings(text)[0][2] == 1.9 and "CH4_cal" in warnings(logger) and "CO2" not in warnings(logger)
    assert logger.readings(text, 'columns = { ppm = "CH4_cal (ppm)" }')[0][2] == 2.1 and not warnings(logger)


@pytest.mark.parametrize(
    ("beams", "words"),
    [
        ("beam,x,y,z,Ground elevation (m)\nR1,0,0,12.5,11", "above sea level"),
        ("Heights in m AMSL\nbeam,x,y,z\nR1,0,0,12.5", "above sea level"),
        ("beam,x,y,z,units\nR1,0,0,6,feet", "z_ft"),
        ("beam,x,y,z,Ground elevation (m),units\nR1,0,0,1.5,11,ppm", ""),
    ],
)
def test_what_a_table_of_beams_says_of_its_heights(logger, beams, words):
    logger.wind(wind(), beams=beams + "\n")
    assert words in warnings(logger) and bool(warnings(logger)) == bool(words)


@pytest.mark.parametrize(
    "heading", ["Date/Time (LST)", "All times are local standard time\ntime", "Clock: no daylight saving\ntime"]
)
@pytest.mark.parametrize("zone", ["Europe/Berlin", "+01:00"])
def test_local_standard_time_has_no_summer_time(logger, heading, zone):
    assert logger.wind(wind(f"{heading},speed_m_s,from_deg"), f'timezone = "{zone}"')[0][0] == -3600


@pytest.mark.parametrize(
    ("heading", "second"), [("Station", "{time}"), ("Station", "{time}.5"), ("Standort", "{time}")]
)
def test_two_stations_in_one_table(logger, heading, second):
    text = wind(f"time,speed_m_s,from_deg,{heading}", "{time},{speed},{bearing},Yard\n" + second + ",9,90,Airport")
    logger.wind(text)
    assert f'keep = {{ {heading} = "Yard" }}' in warnings(logger)
    assert logger.wind(text, f'keep = {{ {heading} = "Yard" }}') == WIND and not warnings(logger)


def test_columns_that_mix_nothing(logger):
    logger.readings(readings("time,beam,ppm,serial", "R1,2.0,A17", "R2,2.1,B23"))
    assert not warnings(logger)
    replaced = wind("time,speed_m_s,from_deg,device,sky", "{time},{speed},{bearing},old,clear")
    assert logger.wind(replaced.replace("old,clear", "new,rain", 2)) == WIND and not warnings(logger)


def test_a_column_that_names_each_rows_quantity(logger):
    text = readings("time,beam,_field,_value", "R1,ch4_ppm,2.0", "R1,temperature,18")
    assert {row[2] for row in logger.readings(text)} == {2.0}
    logger.readings(text.replace("ch4_ppm", "gas").replace("_value", "ppm"))
    assert "_field" in warnings(logger)


@pytest.mark.parametrize(
    ("heading", "shift"),
    [
        ("All data hour ending\ntime", -30),
        ("Hour ending", -30),
        ("Interval beginning", 30),
        ("Report for the hour ending 11:00\ntime", 0),
    ],
)
def test_a_file_says_which_moment_its_stamps_mark(logger, heading, shift):
    assert logger.wind(wind(f"{heading},speed_m_s,from_deg"))[0][0] == shift


def test_time_marks_that_were_set_for_one_table_only_are_noted(logger):
    text = readings("time,R1 (ppm)", 2)
    assert logger.readings(text, 'time_marks = "end"')[0][0] == -30 and "for [readings] only" in logger.notes
    assert logger.readings(text, top='time_marks = "end"')[0][0] == -30 and "time_marks" not in logger.notes


def test_an_offset_and_a_zone_that_disagree(logger):
    text = wind("site,utc_offset_seconds,timezone\n7,3600,Europe/Berlin\n\ntime,speed_m_s,from_deg")
    with pytest.raises(ValueError, match=r"both the zone Europe/Berlin and the offset \+01:00"):
        logger.wind(text)
    assert logger.wind(text, 'timezone = "+01:00"')[0][0] == -3600
    assert logger.wind(text.replace("3600", "7200"))[0][0] == -7200


def test_a_date_a_flag_and_a_scale_factor_above_the_header(logger):
    clock = [time[11:] for time in TIMES]
    text = wind("Date: 2024-06-21\n-8888 means no signal\ntime,speed_m_s,from_deg", times=clock)
    assert logger.wind(text.replace("3.3", "-8888")) == WIND[:3]
    assert logger.survey.left_out == {"missing wind records": 1}
    assert logger.wind(f"_FillValue = 3.3\n{text}") == WIND[:3]
    for factor, warns in (("0.1", True), ("10", True), ("1.0", False), ("1 0.1 1", True), ("1 1 1", False)):
        logger.wind(f"Scale factor: {factor}\n{text}")
        assert ("scale factor" in warnings(logger)) == warns


@pytest.mark.parametrize(
    "heading",
    [
        *("time,wind_speed_10m (m/s),dir", "time,Speed (10 m) (m/s),dir"),
        *(
            f"{line}\ntime,speed_m_s,dir"
            for line in ("Anemometer height: 32.81 ft", "Sensor height (m),10", "Wind speed was measured at 10 metres")
        ),
    ],
)
def test_the_anemometers_height_in_its_file(logger, heading):
    assert logger.read("wind", wind(heading)).wind_height == pytest.approx(10, abs=0.01) and not warnings(logger)
    assert logger.read("wind", wind(heading), top="wind_height = 2").wind_height == 2
    assert "wind_height" in logger.notes and "rates are too high" in warnings(logger)
    assert logger.read("wind", wind("time,speed (0.1 m/s),dir")).wind_height == 2


def test_the_anemometers_height_in_a_column_or_above_a_long_table(logger):
    column = wind("time,speed_m_s,dir,measurement_height_m", "{time},{speed},{bearing},10")
    long = wind("time,parameter,value,unit", "{time},Wind speed,{speed},m/s\n{time},Wind direction,{bearing},deg")
    for text in (column, f"Anemometer height: 10 m\n{long}"):
        assert logger.read("wind", text).wind_height == 10 and "not read" not in logger.notes
    assert logger.read("wind", f"Wind gusted at 10 m/s\n{wind()}").wind_height == 2


@pytest.mark.parametrize(("heading", "share"), [("CH4-C (mg/m3)", 12.011 / 16.043), ("CH4 (mg/m3)", 1)])
def test_a_mass_that_counts_one_element(logger, heading, share):
    by_hand = 1.2e-3 / share / 16.043 * 8.314462 * 288.15 / 101_325 * 1e6
    options = f'beam = "R1"\ncolumns = {{ mg_m3 = "{heading}" }}'
    assert logger.readings(readings(f"time,{heading}", 1.2), options)[0][2] == pytest.approx(by_hand, abs=1e-4)


def test_another_gas_named_above_the_header(logger):
    assert len(logger.readings(readings("Gas: methane\ntime,R1 (ppm)", 2))) == 4
    with pytest.raises(ValueError, match="says 'Gas: NH3', but the survey's gas is CH4"):
        logger.readings(readings("Gas: NH3\ntime,R1 (ppm)", 2))


def test_heights_above_sea_level(logger):
    with pytest.raises(ValueError, match=r"at least 83 m up.*above sea level"):
        logger.wind(wind(), beams=POINTS.format(83))
    logger.wind(wind(), beams=POINTS.format(25))
    assert "sea level" in logger.notes and "could be missed" in warnings(logger)
    logger.wind(wind(), beams=POINTS.format(25), top="wind_height = 25")
    assert "sea level" not in logger.notes and not warnings(logger)


@pytest.mark.parametrize(
    ("second", "coarse"), [("31.501,-103.201", True), ("31.5004,-103.2003", True), ("31.50043,-103.20031", False)]
)
def test_rounded_coordinates(logger, second, coarse):
    search = "[search]\nlongitude = [-103.201, -103.2]\nlatitude = [31.5, 31.501]\nheight = 1"
    logger.wind(wind(), search, beams=f"beam,lat,lon,z\nA,31.5,-103.2,2\nB,{second},2\n")
    assert ("too coarse" in warnings(logger)) == coarse


def minutes(speeds, bearings):
    times = pd.date_range(TIMES[0], periods=len(speeds), freq="min")
    return pd.DataFrame({"time": times, "speed_m_s": speeds, "from_deg": bearings}).to_csv(index=False)


def test_a_frozen_wind_is_left_out_but_not_a_calm_or_a_coarse_record(logger):
    speeds, bearings = np.random.default_rng(0).uniform([2, 200], [4, 300], (300, 2)).T.round(1)
    stalled = np.minimum(np.arange(300), 200)
    assert len(logger.wind(minutes(speeds[stalled], bearings[stalled]))) == 201 and "froze" in warnings(logger)
    hourly = np.arange(300) // 60
    for record in ((speeds[hourly], bearings[hourly]), (speeds * (stalled < 200), bearings)):
        assert len(logger.wind(minutes(*record))) == 300 and not warnings(logger)
    logger.wind(minutes(speeds, bearings[np.minimum(np.arange(300), 60)]))
    assert "vane was stuck" in warnings(logger)
    assert len(logger.wind(minutes(speeds, 250))) == 300 and "does not change its direction" in logger.notes


@pytest.mark.parametrize(
    ("times", "options", "words"),
    [
        (["2024-06-21 12:58", "2024-06-21 12:59", "2024-06-21 01:00", "2024-06-21 01:01"], "", "12-hour clock"),
        (["2024-12-06 23:58", "2024-12-06 23:59", "13/06/2024 00:00", "13/06/2024 00:01"], "", "swapped"),
        (
            ["05/06/2024 23:58", "05/06/2024 23:59", "06/06/2024 00:00", "06/06/2024 00:01"],
            'date_order = "month-first"',
            "swapped",
        ),
    ],
)
def test_times_that_cannot_follow_each_other(logger, times, options, words):
    with pytest.raises(ValueError, match=f"line 4: .*{words}"):
        logger.wind(wind(times=times), options)


def test_a_clock_that_was_set_back_is_noted(logger):
    logger.wind(wind(times=[*TIMES[:2], "2024-06-21 09:30:30", "2024-06-21 09:31:30"]))
    assert "goes back by 0:30:30 at line 4" in logger.notes
    assert logger.wind(wind(times=TIMES[::-1])) and "goes back" not in logger.notes


def test_a_stamp_that_is_listed_as_missing(logger):
    text = wind(times=[*TIMES[:3], "2165-25-45 45:85:85"])
    assert logger.wind(text, 'missing = ["2165-25-45 45:85:85"]') == WIND[:3]


def test_wind_in_long_form(logger):
    rows = "{time},Wind speed,{speed},m/s\n{time},Wind direction,{bearing},deg\n{time},Battery,12.5,V"
    assert logger.wind(wind("time,parameter,value,unit", rows)) == WIND
    text = wind("stamp;tag;pv;mast", "{time};M1.WS;{speed};A\n{time}.2;M1.WD;{bearing};A\n{time};M1.WS;9;B")
    options = 'interval = 60\ncolumns = { time = "stamp", value = "pv", speed_m_s = "M1.WS", from_deg = "M1.WD" }\n'
    with pytest.raises(ValueError, match=r"line 4: 'M1\.WS' has a second value at this time"):
        logger.wind(text, options)
    assert logger.wind(text, options + 'keep = { mast = "A" }') == WIND
    with pytest.raises(ValueError, match=r"line 5: '3\.x' in column"):
        logger.wind(wind("time,parameter,value,unit", rows).replace("3.1", "3.x"))
    with pytest.raises(ValueError, match="line 5: 'Wind speed' changes its unit"):
        logger.wind(wind("time,parameter,value,unit", rows).replace("3.1,m/s", "3.1,knots"))
    with pytest.raises(ValueError, match="every wind record is missing"):
        logger.wind(wind("time,parameter,value,unit", "{time},Wind speed,,m/s"))


@pytest.mark.parametrize("row", ["{time},{speed},\n{time},,{bearing}", "{time},,{bearing}\n{time},{speed},"])
def test_wind_on_alternate_rows(logger, row):
    assert logger.wind(wind(row=row)) == WIND and "alternate rows" in logger.notes


@pytest.mark.parametrize("cell", ['"{bearing},1,N,0030,1"', "{bearing}06KT"])
def test_packed_wind_is_refused_with_the_cure(logger, cell):
    with pytest.raises(ValueError, match=r"'WND' packs several values .* split it"):
        logger.wind(wind("time,WND", "{time}," + cell))


def test_labelled_cells(logger):
    columns = "columns = { time = 1, from_deg = 2, speed_m_s = 3 }"
    assert logger.wind(wind("", "{time},Dm={bearing}D,Sm={speed}M"), columns) == WIND
    assert logger.wind(wind("", "{time},D  {bearing},S  0{speed}"), columns) == WIND
    with pytest.raises(ValueError, match="has the label 'sm='"):  # knots
        logger.wind(wind("", "{time},Dm={bearing}D,Sm={speed}N"), columns)
