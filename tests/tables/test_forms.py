"""However an instrument writes a record, and wherever that is cut, what is read is what was measured."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_leak.tables.values.angles import coordinate

from .test_properties import seeded

pytestmark = pytest.mark.filterwarnings("error")
few = settings(seeded, max_examples=50)

SPEEDS = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "0.1 m/s": 0.1}
STAMPS = {
    "%Y-%m-%d %H:%M:%S": "Time",
    "%Y-%m-%dT%H:%M:%S:000": "Timestamp",
    "%Y%m%d%H%M%S": "Time",
    "%d.%m.%Y|%H:%M:%S": "Date|Time",
    "%m/%d/%Y|%I:%M:%S|%p": "Date|Time|AM/PM",
    "%Y|%j|%H|%M|%S": "Year|DOY|Hour|Minute|Second",
    "%Y|%m|%d|%H%M|%S": "Year|Month|Day|HHMM|Seconds",
}
POINTS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
records = st.lists(st.tuples(st.integers(1, 3500), st.integers(0, 15)), min_size=6, max_size=6)
separators = st.sampled_from(",;\t")


def text_of(rows, separator):
    return "".join(row.replace("|", separator) + "\n" for row in rows)


@few
@given(data=st.data(), values=records, start=st.integers(-36_000, 50_000), hours=st.integers(-11, 12))
def test_a_unit_and_a_zone_hold_wherever_they_are_stated(logger, data, values, start, hours):
    style, unit = data.draw(st.sampled_from(list(STAMPS))), data.draw(st.sampled_from(list(SPEEDS)))
    places = st.sampled_from(["preamble", "heading", "units", "column"])
    zone, zone_in, unit_in, as_point = f"UTC{hours:+}", data.draw(places), data.draw(places), data.draw(st.booleans())
    table = pd.DataFrame(values, columns=["Speed", "Dir"]).assign(Speed=lambda table: table["Speed"] / 100)
    expected = np.column_stack([start + 20 * table.index, table["Speed"] * SPEEDS[unit], 22.5 * table["Dir"]])
    table["Dir"] = [POINTS[point] if as_point else 22.5 * point for point in table["Dir"]]
    times = pd.to_datetime(logger.START + expected[:, 0] + 3600 * hours, unit="s").strftime(style)
    table = pd.DataFrame([time.split("|") for time in times], columns=STAMPS[style].split("|")).join(table)
    preamble, below = [], dict.fromkeys(table, "")
    for name, said, place, key in [
        (table.columns[0], zone, zone_in, "Time zone"),
        ("Speed", unit, unit_in, "Speed unit"),
    ]:
        if place == "preamble":
            preamble.append(f"# {key}: {said}")
        elif place == "column":
            table[key], below[key] = said, ""
        elif place == "units":
            below[name] = said
        else:
            table = table.rename(columns={name: f"{name} ({said})"})
    rows = [*preamble, *("|".join(map(str, row)) for row in [table.columns, below.values(), *table.to_numpy()])]
    found = logger.wind(text_of(rows, data.draw(separators)), top='timezone = "Asia/Tokyo"')
    np.testing.assert_allclose(found, expected, atol=1e-4)


@few
@given(data=st.data(), values=records, separator=st.sampled_from(",;\t "), quote=st.sampled_from(['"', ""]))
def test_a_cut_costs_two_rows_at_most_and_changes_no_value(logger, data, values, separator, quote):
    expected = [[60 * row, speed / 100, 22.5 * point] for row, (speed, point) in enumerate(values)]
    spare = data.draw(st.sampled_from(["", "|12.61"]))
    head = text_of(["time|speed_m_s|from_deg" + "|volts" * bool(spare)], separator)
    rows = [
        text_of([f"{quote}2024-06-21T10:0{time // 60}:00{quote}|{speed:05.2f}|{bearing:05.1f}{spare}"], separator)
        for time, speed, bearing in expected
    ]
    lost = data.draw(st.integers(2, 4))
    cut = rows[lost][: data.draw(st.integers(1, len(rows[lost]) - 2))]
    between = data.draw(st.sampled_from([None, "", "\0" * 9, head, "\0" * 9 + head, *["\n"] * bool(spare)]))
    found = logger.wind(head + "".join([*rows[:lost], cut, *([] if between is None else [between, *rows[lost + 1 :]])]))
    assert all(record in expected for record in found)
    assert len(found) >= (lost if between is None else len(rows) - 2)
    assert logger.survey.left_out or len(found) == (lost + 1 if between is None else len(rows))


@few
@given(
    cells=st.lists(st.lists(st.none() | st.integers(190, 3000), min_size=3, max_size=3), min_size=4, max_size=4),
    side=st.sampled_from("<>"),
    trim=st.booleans(),
)
def test_a_blank_in_aligned_columns_moves_no_value(logger, cells, side, trim):
    cells = [[200, 2000, 200], *cells]
    rows = [["time", "R1_ppm", "R2_ppm", "R3_ppm"]]
    rows += [[f"2024-06-21T10:0{n}", *(f"{c / 100:.2f}" if c else "" for c in row)] for n, row in enumerate(cells)]
    lines = [f"{time:18}" + "".join(f"{cell:{side}9}" for cell in rest) for time, *rest in rows]
    content = text_of([line.rstrip() if trim and side == ">" and "." in line else line for line in lines], " ")
    found = logger.readings(content, beams=logger.BEAMS + "R3,0,0,9,9,2\n")
    assert found == [[60 * n, beam, c / 100] for n, row in enumerate(cells) for beam, c in enumerate(row) if c]


@few
@given(
    parts=st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599)),
    side=st.sampled_from("ew"),
    form=st.sampled_from(
        [
            *("{d}°{m:02}'{s:04.1f}\"{side}", "{side} {d} {m} {s}", "{d}d{m}m{s}s{side}", "{sign}{d}:{m}:{s}"),
            *("{d}° {minutes:.6f}' {side}", "{d:03}{minutes:09.6f}{side}", "{d:03}{m:02}{s:04.1f}{side}"),
        ]
    ),
)
def test_degrees_minutes_and_seconds(parts, side, form):
    d, m, s, sign = parts[0], parts[1], parts[2] / 10, "-" * (side == "w")
    cell = form.format(d=d, m=m, s=s, minutes=m + s / 60, side=side, sign=sign)
    assert coordinate(cell, "ew") == pytest.approx(float(f"{sign}1") * (d + m / 60 + s / 3600), abs=1e-7)


@few
@given(data=st.data(), values=records, separator=st.sampled_from(",;\t "), has_header=st.booleans())
def test_columns_in_any_order_keep_only_the_good_rows(logger, data, values, separator, has_header):
    order = data.draw(st.permutations(["time", "speed_m_s", "from_deg", "diag", "light"]))
    faults = [
        None,
        None,
        *data.draw(st.lists(st.sampled_from([None, "diag", "light", "mark"]), min_size=4, max_size=4)),
    ]
    mark = data.draw(st.sampled_from(["NAN", "-9999", "-7999", "---", ">60", "OVER", "1.#QNAN"]))
    rows, expected = ["|".join(order)] * has_header, []
    for row, ((speed, point), fault) in enumerate(zip(values, faults, strict=True)):
        cells = {"time": f"2024-06-21T10:0{row}", "speed_m_s": mark if fault == "mark" else speed / 100}
        cells |= {"from_deg": 22.5 * point, "diag": 4 * (fault == "diag"), "light": 150 if fault == "light" else 7000}
        rows.append("|".join(str(cells[name]) for name in order))
        expected += [] if fault else [[60 * row, speed / 100, 22.5 * point]]
    options = "keep = {{ {diag} = 0, {light} = {{ min = 2000 }} }}\n"
    options += "columns = {{ time = {time}, speed_m_s = {speed_m_s}, from_deg = {from_deg} }}"
    options = options.format_map({name: number for number, name in enumerate(order, 1)})
    assert logger.wind(text_of(rows, separator), options) == expected
    assert sum(logger.survey.left_out.values()) == len(values) - len(expected)


@few
@given(
    zone=st.sampled_from([("Europe/Berlin", "2024-10-27 01:00"), ("America/Denver", "2024-11-03 08:00")]),
    step=st.sampled_from([60, 600, 1800, 3600]),
    before=st.integers(3601, 9000),
    newest_first=st.booleans(),
)
def test_the_order_of_rows_settles_the_hour_that_comes_twice(logger, zone, step, before, newest_first):
    seconds = pd.Timestamp(zone[1]).timestamp() + np.arange(-before, 9000, step)
    shown = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone[0]).strftime("%F %T")
    rows = [f"{time}|3|{row + 1}" for row, time in enumerate(shown)][:: -1 if newest_first else 1]
    found = logger.wind(text_of(["time|speed_m_s|from_deg", *rows], ","), f'timezone = "{zone[0]}"')
    assert found == [[time - logger.START, 3, row + 1] for row, time in enumerate(seconds)]


@few
@given(ppm=st.integers(2, 500), unit=st.sampled_from([("mg/m3", 1e-3), ("µg m-3", 1.0), ("g/m^3", 1e-6)]))
def test_masses_follow_the_gas_law(logger, ppm, unit):
    micrograms = 16.043 * 90_000 / (8.314462 * 298.15)  # in a m³, for each ppm of methane at 25 °C and 90 kPa
    rows = [f"2024-06-21 10:0{row}|{value * micrograms * unit[1]:.7g}" for row, value in enumerate([2, 2, ppm])]
    text = text_of([f"time|CH4 ({unit[0]})", *rows], ",")
    found = logger.readings(text, 'beam = "R1"', wind="time,speed_m_s,from_deg,temperature_C,pressure_kPa")
    assert [row[2] for row in found] == pytest.approx([2, 2, ppm], rel=1e-4)
