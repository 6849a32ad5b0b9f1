"""Wind in each of its forms, and the traps in its direction."""

import numpy as np
import pytest

BEARINGS = [270, 0, 90, 180, 180 + np.degrees(np.arctan(1.25 / 2)), np.degrees(np.arctan(2 / 1.75))]  # by hand


def polar(field, speed="speed_m_s", direction="from_deg", scale=1.0, turn=0):
    table = field.table("wind")
    size = np.hypot(table.pop("east_m_s"), table.pop("north_m_s"))
    field.save("wind", table.assign(**{speed: size * scale, direction: (np.array(BEARINGS) + turn) % 360}))


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"direction": "toward_deg", "turn": 180},
        {"speed": "Wind speed (km/h)", "direction": "Wind direction (°)", "scale": 3.6},
        {"speed": "WS_kt", "direction": "WD", "scale": 3600 / 1852},
        {"speed": "speed [m s⁻¹]"},
    ],
)
def test_speed_and_direction_even_with_a_zero_component(field, form):
    polar(field, **form)
    field.assert_unchanged()


def test_359_and_1_degrees_average_to_north(field):
    rows = ["00,2,359", "00,2,1", "05,0,"]
    field.write("wind.csv", "time,speed_m_s,from_deg\n" + "".join(f"2024-05-06T10:00:{row}\n" for row in rows))
    survey = field.read()
    np.testing.assert_allclose(survey.wind[["east", "north"]], [[0, -2], [0, 0]], atol=1e-3)
    assert any("averaged" in note for note in survey.notes)


def test_north_offset(field):
    polar(field, turn=-20)
    field.options("wind", "north_offset = 20")
    field.assert_unchanged()


def test_own_column_names(field):
    polar(field, "Mast 1", "Fahne", scale=1 / 0.44704)
    field.assert_refused("wind.csv, line 1", "no column 'east_m_s'", "[wind.columns]")
    field.options("wind", '[wind.columns]\nspeed_mph = "mast 1"\nfrom_deg = "Fahne"')
    field.assert_unchanged()


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ('speed_m_s = "WS (knots)"', "both as knots and as m_s"),
        ('sped_m_s = "WS (knots)"', "did you mean 'speed_m_s'?"),
        ('Vane = "from_deg"', "our name goes on the left"),
        ('speed_knots = "WS (knot)"', "did you mean 'WS (knots)'?"),
    ],
)
def test_faults_in_own_column_names(field, mapping, words):
    polar(field, "WS (knots)")
    field.options("wind", f"[wind.columns]\n{mapping}")
    field.assert_refused(words)


def test_units_of_speed_and_angle_are_not_guessed(field):
    polar(field, "speed")
    field.assert_refused("'speed' states no unit")
    field.save("wind", field.table("wind")[["time"]].assign(speed_m_s=2, direction=np.radians(BEARINGS)))
    field.assert_refused("'direction' states no unit")


def test_toa5_with_the_anemometers_own_axes(field):
    head = (
        '"TOA5","Mast","CR1000X","1234","CR1000X.Std.05","CPU:sonic.CR1X","4321","Wind"\r\n'
        '"TIMESTAMP","RECORD","Ux_Avg","Uy_Avg","Uz_Avg","Ts_Avg","BP_Avg","BattV"\r\n'
        '"TS","RN","m/s","m/s","m/s","Deg C","mbar","Volts"\r\n'
        '"","","Avg","Avg","Avg","Avg","Avg","Smp"\r\n'
    )
    rows = [  # u points south, so v points east
        f'"{time.replace("T", " ")}",{number},{-north},{east},{up},{kelvin - 273.15:.2f},{pascal / 100},12.6\r\n'
        for number, time, east, north, up, kelvin, pascal in field.table("wind").itertuples()
    ]
    fault = '"2024-05-06 10:00:30",6,"NAN","NAN","NAN","NAN",1002.7,12.6\r\n'
    field.write("wind.csv", "".join([head, *rows[:3], head, *rows[3:], fault]))
    field.assert_refused("wind.csv, line 2", "u_axis")
    field.options("wind", "u_axis = 180")
    survey = field.assert_unchanged()
    assert survey.left_out == {"missing wind records": 1}
    assert any("time_marks" in note for note in survey.notes)


@pytest.mark.parametrize(
    ("heading", "column", "convert"),
    [
        ("temperature_C", "temperature_K", lambda kelvin: kelvin - 273.15),
        ("Air temperature (°F)", "temperature_K", lambda kelvin: 1.8 * kelvin - 459.67),
        ("temperature", "temperature_K", lambda kelvin: kelvin),
        ("pressure_hPa", "pressure_Pa", lambda pascal: pascal / 100),
        ("Pressure [kPa]", "pressure_Pa", lambda pascal: pascal / 1000),
    ],
)
def test_units_of_the_air(field, heading, column, convert):
    table = field.table("wind")
    field.save("wind", table.assign(**{heading: convert(table.pop(column))}))
    field.assert_unchanged()


def test_celsius_under_a_heading_of_kelvin(field):
    field.save("wind", field.table("wind").assign(temperature_K=17.0))
    field.assert_refused("'temperature_K' is typically 17", "is it in C?")


def test_standard_air_is_assumed_aloud(field):
    field.save("wind", field.table("wind")[["time", "east_m_s", "north_m_s"]].assign(temperature=50.0))
    survey = field.read()
    assert set(survey.wind["temperature"]) == {288.15} and set(survey.wind["pressure"]) == {101_325}
    assert survey.wind["up"].isna().all()
    assert all(words in " ".join(survey.notes) for words in ("288.15 K", "101,325 Pa", "'temperature' was not read"))


def test_a_faulty_thermometer_costs_no_wind(field):
    field.replace("wind.csv", "290.25", "0")
    assert field.assert_unchanged().left_out == {}


@pytest.mark.parametrize("record", ["65.54,-65.54,-65.54", "0.0,-99.9,0.1", "1.0,1.0,30"])
def test_anemometer_faults(field, record):
    field.replace("wind.csv", "0.0,-2.5,-0.2", record)
    survey = field.read()
    assert (survey.left_out, len(survey.wind)) == ({"impossible wind records": 1}, 5)


def test_impossible_speeds_and_directions(field):
    table = field.table("wind")[["time"]].assign(speed_m_s=[2, -1, 2, 25, 2, 2], from_deg=[0, 0, 999, 360, None, -90])
    field.save("wind", table)
    survey = field.read()
    assert survey.left_out == {"missing wind records": 1, "impossible wind records": 2}
    np.testing.assert_allclose(survey.wind[["east", "north"]], [[0, -2], [0, -25], [2, 0]], atol=1e-12)


def test_speeds_in_another_unit_than_stated_are_pointed_out(field):
    field.save("wind", field.table("wind").eval("east_m_s = 50 * east_m_s"))
    assert any("Check the unit of speed" in note for note in field.read().notes)
