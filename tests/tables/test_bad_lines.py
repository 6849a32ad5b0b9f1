"""Whatever happens to one line of a log, a tolerant reading gives all the other rows, and never misreads them."""

import random

import pandas as pd
import pytest

from firedrake_leak.survey import read_survey

SETTINGS = """gas = "CH4"
timezone = "America/Phoenix"
beams = "beams.csv"
search = {{ x = [0, 80], y = [0, 60], height = 1 }}
[readings]
file = "readings.csv"
{readings}
[wind]
file = "wind.csv"
{wind}
"""
TIMES = pd.date_range("2024-06-01 12:40", periods=40, freq="min")
ISO = "%Y-%m-%d %H:%M:%S"
TOA5 = '"TOA5","Yard","CR300"\n"TIMESTAMP","RECORD","WS","WindDir"\n"TS","RN","m/s","Deg"\n"","","Avg","Smp"'
# The table, its header, its rows as `strftime` takes them, and its options.
LOGS = {
    "wide": ("readings", "time,A,B", f"{ISO},2.0%M,2.1%M", ""),
    "long": ("readings", "time,beam,CH4,unit", f"{ISO}-07:00,A,2.0%M,ppm", ""),
    "one beam": ("readings", "time,beam,CH4 (ppb)", f"{ISO} MST,A,20%M.5", 'beam = "A"'),
    "epoch": ("readings", "time,A,B", "{epoch},2.0%M,2.1%M", ""),
    "packed": ("readings", "time\tA\tB", "%Y%m%d%H%M\t2.0%M\t2.1%M", ""),
    "day first": ("readings", "date;time;A;B", "%d/%m/%Y;%H:%M;2,0%M5;2,1%M5", 'date_order = "day-first"'),
    "hhmmss": ("readings", "date,time,A,B", "%Y-%m-%d,%H%M%S,2.0%M,2.1%M", ""),
    "spaces": ("readings", "DATE TIME CH4_A CH4_B", f"{ISO} 2.0%M 2.1%M", ""),
    "wind": ("wind", "time,speed_m_s,from_deg,temp_C", f"{ISO},3.%M,2%M,21.%M", ""),
    "TOA5": ("wind", TOA5, f'"{ISO}",1%M,3.%M,2%M', ""),
    "letters": ("wind", "time,speed,from_deg,units", f"{ISO},3.%M,2%M,M", 'columns = { speed = "speed" }'),
    "zones": ("wind", "time,tz,speed_m_s,from_deg", f"{ISO},-07:00,3.%M,2%M", ""),
    "parts": ("wind", "year,month,day,hour,minute,speed_m_s,from_deg", "%Y,%m,%d,%H,%M,3.%M,2%M", ""),
}
CELLS = ["", "0", "ppm", "ppb", "m/s", "kn", "N", "B", "Time", "ERR", "%", "1e99", "9999999999", "2,5", '"2', "\x81"]
CELLS += ["2.1ppm", "21.5k", "01/06/2024 12:50", "2024-01-06 12:50:00", "2024-06-01 12:50:00 CST", "12:50", "=A1"]


class Site:
    """A survey in which one table is the given kind of log."""

    def __init__(self, folder, kind):
        self.folder, (self.table, self.header, self.form, options) = folder, LOGS[kind]
        self.separator = next(mark for mark in ";\t, " if mark in self.header)
        (folder / "survey.toml").write_text(SETTINGS.format(**{"readings": "", "wind": "", self.table: options}))
        (folder / "beams.csv").write_text("beam,x_m,y_m,z_m\nA,0,0,2\nB,50,50,2\n")
        for table, header, form, _ in (LOGS["wide"], LOGS["wind"]):
            (folder / f"{table}.csv").write_text("\n".join([header, *TIMES.strftime(form), ""]))
        self.rows = [time.strftime(self.form).format(epoch=int(time.timestamp()) + 7 * 3600) for time in TIMES]

    def read(self, rows, tolerant=True):
        (self.folder / f"{self.table}.csv").write_bytes("\n".join([self.header, *rows, ""]).encode("latin-1"))
        self.survey = read_survey(self.folder, tolerant=tolerant)
        frame = getattr(self.survey, self.table)
        return set(frame.filter(["time", "beam", "ppm", "east", "north"]).round(6).itertuples(index=False, name=None))

    def damaged(self, row, rng):
        """What noise, a power cut or a reboot may leave in place of a row."""
        cells, header = row.split(self.separator), rng.choice(self.header.split("\n"))
        cells[rng.randrange(len(cells))] = rng.choice(CELLS)
        line = rng.choice([row, header])
        at, noise = rng.randrange(1, len(line)), "".join(chr(rng.randrange(14, 256)) for _ in range(rng.randrange(40)))
        return rng.choice(
            [
                *[self.separator.join(cells)] * 5,
                *(
                    line[:at],
                    line[at:],
                    line[:at] + row,
                    row[:at] + header,
                    noise,
                    line[:at] + "\x15" + noise,
                    "\0" * 99,
                ),
                *(line[:at] + letter + line[at + 1 :] for letter in ("", "x", "#", '"', self.separator)),
            ]
        )


@pytest.mark.parametrize("kind", LOGS)
def test_any_damage_to_one_line_leaves_the_other_rows(tmp_path, kind):
    site, rng = Site(tmp_path, kind), random.Random(kind)
    for at in (0, 20, 39):
        before, after = site.rows[:at], site.rows[at + 1 :]
        others = site.read(before + after)
        for line in (site.damaged(site.rows[at], rng) for _ in range(2)):
            assert others <= site.read([*before, line, *after]), (at, line)


@pytest.mark.parametrize(
    ("kind", "at", "old", "new"),
    [
        ("wide", 20, None, "time,A,G"),
        ("wide", 0, None, "time,A,G"),
        ("wind", 20, None, "time,speed"),
        ("wide", 20, "2024-06-01 13:00:00", "Time"),
        ("wide", 0, "2024-06-01 12:40:00", "0"),
        ("wide", 0, "2024", '"024x'),
        ("wide", 20, "2.000", "ppb"),
        ("wind", 20, "3.00", "kn"),
        ("one beam", 20, "2000.5", "2.1ppm"),
        ("letters", 0, ",M", ",N"),
        ("wide", 0, "06-01", "01-06"),
        ("wide", 20, "06-01", "01-06"),
        ("wide", 39, "06-01", "01-06"),
        ("wide", 20, "13:00", "01:00"),
        ("one beam", 20, "MST", "IST"),
        ("one beam", 20, ",A,", ",B,"),
        ("spaces", 20, "2.000", "2,000"),
        ("hhmmss", 20, "130000", "136100"),
    ],
)
def test_a_line_that_is_refused_is_set_aside_by_a_tolerant_reading(tmp_path, kind, at, old, new):
    site = Site(tmp_path, kind)
    before, after = site.rows[:at], site.rows[at + 1 :]
    rows = [*before, site.rows[at].replace(old, new) if old else new, *after]
    assert site.read(before + after) == site.read(rows)
    assert any(
        f"{site.table}.csv: " in text and f"line {at + 2}" in text for text in site.survey.warnings + site.survey.notes
    )
    with pytest.raises(ValueError, match=rf"{site.table}\.csv"):
        site.read(rows, tolerant=False)


@pytest.mark.parametrize(
    ("kind", "header"),
    [
        ("wide", "time,B,A"),
        ("epoch", "time,B,A"),
        ("wide", "time,C,D"),
        ("wide", "time (UTC),A,B"),
        ("wide", ",ppb,ppb"),
        ("wide", "2024-06-01 13:00:00,B,A"),
        ("one beam", "time,beam,CH4 (ppm)"),
        ("long", "time,beam,CO2,unit"),
        ("wind", "time,from_deg,temp_C"),
        ("TOA5", TOA5.replace("m/s", "mph")),
    ],
)
def test_rows_below_a_new_header_are_not_read_under_the_old_one(tmp_path, kind, header):
    site = Site(tmp_path, kind)
    assert site.read(site.rows[:20]) == site.read([*site.rows[:20], header, *site.rows[20:]])
    assert any("and all below it were set aside" in warning for warning in site.survey.warnings)


def test_a_new_header_at_once_leaves_nothing_to_read(tmp_path):
    site = Site(tmp_path, "wide")
    with pytest.raises(ValueError, match=r"readings\.csv"):
        site.read(["time,B,A", *site.rows])


def test_rows_in_a_new_unit_are_set_aside_however_many(tmp_path):
    site = Site(tmp_path, "letters")
    assert site.read(site.rows[:9]) == site.read([*site.rows[:9], *(row[:-1] + "N" for row in site.rows[9:])])
    assert any("31 of 40 rows were set aside. The first is line 11" in warning for warning in site.survey.warnings)


@pytest.mark.parametrize("changed", [range(1), range(5, 40)])
def test_another_unit_in_wind_in_long_form(tmp_path, changed):
    site = Site(tmp_path, "wind")
    site.header = "time,quantity,value,unit"
    units = ["kn" if at in changed else "m/s" for at in range(len(TIMES))]
    rows = [f"{time},speed,3.{time:%M},{unit}\n{time},from,200,deg" for time, unit in zip(TIMES, units, strict=True)]
    assert site.read(rows) == site.read([row for row in rows if ",kn" not in row])


@pytest.mark.parametrize(("old", "new"), [("06-01", "01-06"), (" 13:", " 01:")])
def test_a_clock_that_stays_wrong_is_still_refused(tmp_path, old, new):
    site = Site(tmp_path, "wide")
    with pytest.raises(ValueError, match="line 22"):
        site.read([*site.rows[:20], *(row.replace(old, new) for row in site.rows[20:])])
