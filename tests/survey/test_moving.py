"""Instruments that carry their own positions, and anemometers that travel with them."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from firedrake_leak import make_survey, read_survey
from firedrake_leak.cli.overview import describe_survey
from firedrake_leak.survey import write_survey

START = pd.Timestamp("2025-06-02 08:00", tz="UTC")
SECONDS = np.arange(120.0)
SEARCH = {"x": (0, 200), "y": (0, 100), "height": 1}
IN_DEGREES = {"longitude": (-105.002, -104.998), "latitude": (39.999, 40.001), "height": 1}
MASTS = pd.DataFrame({"beam": ["A", "B"], "x_m": [5, 150], "y_m": [5, 90], "z_m": 2.0})


def timed(seconds=SECONDS, **columns):
    return pd.DataFrame({"time": START + pd.to_timedelta(seconds, unit="s"), **columns})


def walk(seconds=SECONDS, **columns):
    """Eastward along y = 20, at 1.5 m/s."""
    return timed(seconds, **{"x_m": 1.5 * seconds, "y_m": 20.0, "z_m": 1.2, "ppm": 2 + seconds / 1000} | columns)


def survey(readings, **settings):
    wind = timed(speed_m_s=3 + SECONDS / 1000, from_deg=200 + SECONDS / 100)
    return make_survey(**{"gas": "CH4", "readings": readings, "wind": wind, "search": SEARCH} | settings)


def seconds_of(table):
    return table["time"].to_numpy() - START.timestamp()


def test_each_reading_keeps_its_position_and_no_beams_are_needed():
    found = survey(walk())
    assert found.moving.tolist() == [True]
    np.testing.assert_allclose(found.readings[["x", "y", "z"]], walk()[["x_m", "y_m", "z_m"]])
    np.testing.assert_allclose([found.starts, found.ends], [[[89.25, 20, 1.2]]] * 2)
    assert "went 178 m" in describe_survey(found)


def test_a_column_that_numbers_the_rows_names_no_instruments():
    assert survey(walk(id=np.arange(120))).beam_names == ("Mobile",)
    assert survey(walk(id=np.arange(120) % 2)).beam_names == ("0", "1")


def test_degrees_become_metres_on_the_ground():
    lon, lat, _ = Geod(ellps="WGS84").fwd(np.full(120, -105.001), np.full(120, 40.0), np.full(120, 60), SECONDS)
    lon[7] = lat[7] = 0  # no fix
    lon[50] += 0.01  # a false one
    found = survey({"file": timed(GPS_ABS_LONG=lon, GPS_ABS_LAT=lat, ppm=2.0), "height": 1.4}, search=IN_DEGREES)
    steps = np.diff(found.readings[["x", "y"]], axis=0)
    np.testing.assert_allclose(steps, np.tile([np.sin(np.pi / 3), 0.5], (119, 1)), atol=1e-3)
    assert (found.readings["z"] == 1.4).all() and "1 positions of 'Mobile' leap" in " ".join(found.notes)


def test_a_separate_track_is_matched_by_time_and_its_long_gaps_are_not_bridged():
    fixes = np.r_[-1:40:4.0, 79:125:4.0]
    found = survey({"file": walk()[["time", "ppm"]], "track": walk(fixes).drop(columns="ppm"), "beam": "Van"})
    on_fixes = found.readings[~np.isin(seconds_of(found.readings), [40, 41, 77, 78])]
    np.testing.assert_allclose(on_fixes["x"], 1.5 * seconds_of(on_fixes))
    assert found.beam_names == ("Van",) and found.left_out == {"readings with no position": 35}


def test_a_gpx_file_is_a_track(tmp_path):
    pytest.importorskip("pyogrio")
    points = "".join(
        f'<trkpt lat="{40 + second * 1e-5}" lon="-105"><ele>1650</ele><time>{time:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>'
        for second, time in zip(SECONDS, timed()["time"], strict=True)
    )
    (tmp_path / "phone.gpx").write_text(f'<gpx version="1.1" creator="test"><trk><trkseg>{points}</trkseg></trk></gpx>')
    found = survey({"file": timed(ppm=2.0), "track": tmp_path / "phone.gpx", "height": 1.0}, search=IN_DEGREES)
    np.testing.assert_allclose(np.diff(found.readings["y"]), 1.11, atol=0.005)


def test_an_inlets_delay_puts_a_reading_where_its_air_was_taken_in():
    found = survey({"file": walk(), "inlet_delay": 6})
    when_logged = 1000 * (found.readings["ppm"] - 2)
    np.testing.assert_allclose(found.readings["x"], 1.5 * (when_logged - 6), atol=1e-6)
    np.testing.assert_allclose(seconds_of(found.readings), when_logged - 6, atol=1e-6)
    assert found.left_out == {"readings with no position": 6}


@pytest.mark.parametrize("in_one_table", [True, False])
def test_moving_and_fixed_instruments_go_together(in_one_table):
    tables = [timed(beam="A", ppm=2.0), timed(beam="B", ppm=2.1), walk(beam="Walker")]
    found = survey(pd.concat(tables) if in_one_table else tables, beams=MASTS)
    assert found.beam_names == ("A", "B", "Walker") and found.moving.tolist() == [False, False, True]
    assert (found.readings["x"].isna() == (found.readings["beam"] < 2)).all()
    np.testing.assert_array_equal(found.starts[:2], MASTS[["x_m", "y_m", "z_m"]])


@pytest.mark.parametrize("beams", [None, MASTS])
def test_a_fixed_survey_with_a_position_on_each_row_is_the_same_survey(beams):
    readings = pd.concat([timed(beam="A", ppm=2 + SECONDS / 99), timed(beam="B", ppm=2.1)])
    plain, rewritten = survey(readings, beams=MASTS), survey(readings.merge(MASTS), beams=beams)
    pd.testing.assert_frame_equal(rewritten.readings, plain.readings, check_exact=True)
    np.testing.assert_array_equal([rewritten.starts, rewritten.ends], [plain.starts, plain.ends])
    assert (rewritten.beam_names, rewritten.notes) == (plain.beam_names, plain.notes)


@pytest.mark.parametrize(("x", "words"), [(8.0, "stands 3.00 m"), (np.repeat([5.0, 45.0], 60), "moved up to 40.0 m")])
def test_the_readings_own_place_wins_over_the_table_of_beams(x, words):
    found = survey(timed(x_m=x, y_m=5.0, ppm=2.0), beams=MASTS[:1])
    np.testing.assert_allclose(found.starts, [[np.mean(x), 5, 2]])
    assert found.moving[0] == bool(np.ndim(x)) and words in " ".join(found.notes)


def test_a_receivers_jitter_does_not_move_a_fixed_sensor():
    lon, lat = np.random.default_rng(0).normal([-105, 40], 1e-5, (120, 2)).T
    mast = pd.DataFrame({"beam": ["A"], "lon": -105.0, "lat": 40.0, "z_m": 2})
    found = survey(timed(lon=lon, lat=lat, ppm=2.0), beams=mast, search=IN_DEGREES)
    np.testing.assert_array_equal(found.starts, survey(timed(ppm=2.0), beams=mast, search=IN_DEGREES).starts)
    assert "x" not in found.readings and "receiver's error" in " ".join(found.notes)


def test_a_loggers_one_position_does_not_gather_its_sensors():
    found = survey(timed(x_m=70.0, y_m=70.0, A_ppm=2.0, B_ppm=2.1), beams=MASTS)
    np.testing.assert_array_equal(found.starts, MASTS[["x_m", "y_m", "z_m"]])


@pytest.mark.parametrize("speed", [0, 1e-5])
def test_degrees_beside_a_local_grid_are_not_used_and_movement_is_a_warning(speed):
    found = survey(timed(lon=-105.0, lat=40 + speed * SECONDS, ppm=2.0), beams=MASTS[:1])
    assert found.starts.tolist() == [[5, 5, 2]]
    assert "were not used" in " ".join(found.warnings if speed else found.notes)
    assert bool(found.warnings) == bool(speed)


@pytest.mark.parametrize("from_ahead", [False, True])
def test_the_carriers_motion_is_taken_out_of_the_wind(from_ahead):
    """A van goes east at 1.5 m/s, and the air moves north at 2 m/s. It feels 2.5 m/s, from 53° right of ahead."""
    bearing = np.degrees(np.arctan2(2, 1.5)) + (0 if from_ahead else 90)
    wind = {"file": timed(speed_m_s=2.5, from_deg=bearing), "on_board": True, "apparent": True}
    found = survey(walk(), wind=wind | {"from_ahead": from_ahead})
    np.testing.assert_allclose(found.wind[["east", "north"]], np.tile([0, 2], (120, 1)), atol=1e-5)
    assert found.wind_height == 1.2 and "z" not in found.wind


def test_a_drones_wind_is_brought_to_one_height():
    heights = np.linspace(2, 20, 120)
    wind = {"file": timed(east_m_s=np.log(heights / 0.01), north_m_s=0.0), "on_board": True, "apparent": False}
    found = survey(walk(z_m=heights), wind=wind, roughness=0.01)
    assert found.wind_height == 11
    np.testing.assert_allclose(found.wind["east"], np.log(11 / 0.01), rtol=1e-3)


def test_a_moving_survey_can_be_written_and_read_again(tmp_path):
    found = survey([timed(beam="A", ppm=2.0), timed(beam="B", ppm=2.1), walk(beam="Walker")], beams=MASTS)
    again = read_survey(write_survey(found, tmp_path))
    pd.testing.assert_frame_equal(again.readings, found.readings)
    np.testing.assert_allclose(again.starts, found.starts)


ON_BOARD = {"file": timed(speed_m_s=2.5, from_deg=30), "on_board": True}


@pytest.mark.parametrize(
    ("readings", "settings", "words"),
    [
        (timed(ppm=2.0), {}, "nothing says where these readings were taken"),
        (walk().drop(columns="z_m"), {}, "nothing gives the height"),
        (walk(z_m=1650.0), {}, "row 0: heights are above the ground"),
        (walk(x_m=500_000 + SECONDS), {}, "row 0: every position lies over 10 km"),
        (timed(lon=-105.0, lat=40.0, z_m=1, ppm=2.0), {}, "only one of this table and the search area"),
        ({"file": walk(), "inlet_delay": -3}, {}, "inlet_delay must be zero or positive"),
        ({"file": timed(ppm=2.0), "track": walk(SECONDS + 3600)}, {}, "no reading of 'Mobile' has a position"),
        ({"file": timed(A_ppm=2.0, B_ppm=2.0), "track": walk()}, {"beams": MASTS}, "track is of one instrument"),
        (pd.concat([walk(), walk(y_m=95.0)[:100]]), {}, "in several places at the same time"),
        ([timed(ppm=2.0), walk()], {"beams": MASTS[:1]}, "may be of 'A' or of another"),
        (walk(), {"wind": ON_BOARD}, "apparent is missing"),
        (walk(), {"wind": ON_BOARD | {"on_board": "Van"}}, "no moving instrument"),
        (timed(ppm=2.0), {"wind": ON_BOARD, "beams": MASTS[:1]}, "no instrument moves"),
    ],
)
def test_bad_input_is_refused(readings, settings, words):
    with pytest.raises(ValueError, match=words):
        survey(readings, **settings)
