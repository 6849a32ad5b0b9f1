"""Times in other forms, and the zones that files state for themselves."""

import pandas as pd
import pytest

BERLIN = 'timezone = "Europe/Berlin"'


def seconds(logger, heading, stamps, options="", top=""):
    rows = "".join(f"{stamp};3;{200 + number}\n" for number, stamp in enumerate(stamps))
    return [record[0] for record in logger.wind(f"{heading};speed_m_s;from_deg\n{rows}", options, top)]


@pytest.mark.parametrize(
    ("heading", "style"),
    [
        ("time", "%Y-%m-%d %H:%M:%S:000"),
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("time", "%Y%m%d %H%M%S"),
        ("time", "%Y%m%d%H%M%S000"),
        ("time", "%Y%m%d%H%M%S.0"),
        ("time", "%d.%m.%Y %H.%M.%S"),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("time", "%A, %d %B %Y %I:%M:%S p.m."),
        ("time", "%Y-%m-%d-%H-%M-%S-000"),
        ("time", "%H:%M:%S %d/%m/%Y"),
        ("date;time;AM/PM", "%F;%I:%M:%S;%p"),
        ("Year;Month;Day;Hours;Minutes;Seconds;msec", "%Y;%m;%d;%H;%M;%S;0"),
        ("time", "%Y-%b-%d %H:%M:%S"),
        ("time (yy/mm/dd hh:mm:ss)", "%y/%m/%d %H:%M:%S"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%b;%d;%H;%M;%S"),
        ("yy;mm;dd;hh;mm;ss", "%y;%m;%d;%H;%M;%S"),
        ("Year;DOY;HHMM;Seconds", "%Y;%j;%H%M;%S"),
        ("Year;DOY;Hour;sec", "%Y;%j;%H%M;%S"),
        ("date;time", "%Y%m%d;%H%M%S"),
        ("date;time", "%Y-%m-%d 00:00:00;%H.%M.%S"),
        ("date;time (s)", lambda time: f"{time:%F};{(time - time.normalize()).seconds}"),
        ("date;time", lambda time: f"45464;{(time - time.normalize()).seconds / 86400}"),
        ("year;doy", lambda time: f"2024;{173 + (time - time.normalize()).seconds / 86400}"),
        ("time (seconds since 2024-06-21 14:00:00)", lambda time: 60 * time.minute + time.second),
    ],
)
def test_ways_of_writing_the_time(logger, heading, style):
    times = pd.to_datetime(["2024-06-21 14:00:59", "2024-06-21 14:01:00"])
    assert seconds(logger, heading, times.map(style) if callable(style) else times.strftime(style)) == [14459, 14460]


def test_milliseconds_after_a_colon(logger):
    assert seconds(logger, "time", [f"2024-06-21 10:00:00:{ms}" for ms in (0, 50, 100)]) == [0, 0.05, 0.1]


@pytest.mark.parametrize(
    ("heading", "form"), [("time", "%y%m%d%H%M"), ("time", "%Y/%j %Hh%Mm"), ("date;time", "%d%m%y;%H%M%S")]
)
def test_any_other_form_can_be_spelt(logger, heading, form):
    stamps = [*pd.to_datetime(["2024-06-21 10:00", "2024-06-21 10:01"]).strftime(form), ";" * form.count(";")]
    assert seconds(logger, heading, stamps, f'time_format = "{form.replace(";", " ")}"') == [0, 60]
    for wrong, words in [("%Y.%m", "line 2: time_format is"), ("%H%M", "whole date"), ("%Y %Q", "cannot be")]:
        with pytest.raises(ValueError, match=words):
            seconds(logger, heading, stamps, f'time_format = "{wrong}"')


def test_a_column_that_tells_equal_stamps_apart(logger):
    stamps = [f"2024-06-21 10:00:0{second};{ms}" for second in (0, 1) for ms in (0, 500)]
    assert seconds(logger, "time;ms", stamps) == [0, 0.5, 1, 1.5]
    assert seconds(logger, "time;seconds", ["2024-06-21 10:00;30", "2024-06-21 10:01;20"]) == [0, 60]


@pytest.mark.parametrize(("day", "next_day"), [("2024-06-21", "2024-06-22"), (45464, 45465)])
def test_a_date_that_is_written_once_holds_until_the_times_go_back(logger, day, next_day):
    stamps = [f"{day};10:00", ";10:01", ";09:00", f"{next_day};10:00", ";10:01"]
    assert seconds(logger, "date;time", stamps) == [0, 60, 86400, 86460]


def test_times_that_need_an_origin(logger):
    with pytest.raises(ValueError, match=r"'23:59:00' has no date.* time_origin"):
        seconds(logger, "time", ["23:59:00", "00:01:00"])
    assert seconds(logger, "time", ["23:59:00", "00:01:00"], "time_origin = 2024-06-21") == [50340, 50460]
    assert seconds(logger, "time (hhmmss)", [1500, 100100], "time_origin = 2024-06-21") == [-35100, 60]
    assert seconds(logger, "time (min)", [0, 2], 'time_origin = "2024-06-21 12:00+02:00"') == [0, 120]
    assert seconds(logger, "time", [1087812000, 1087812001], 'time_origin = "1990-01-01"') == [0, 1]


STAMPS = ["2024-06-21 12:00", "2024-06-21 12:01"]


@pytest.mark.parametrize(
    "heading",
    [
        *("Time (UTC+02:00)", "Time [GMT +2]", "time_CEST", "Time UTC+2", "Time (+0200)", "time (Europe/Berlin)"),
        *("Timezone:;Etc/GMT-2\ntime", "# time zone = +02:00\ntime", "All times are in CEST\ntime"),
        *("Time (UTC+2h)", "Time +02:00", "Logger clock: UTC+2\ntime", "UTC offset (min);120\ntime"),
        *("Timezone: America/Denver\nTime (UTC+2)", "time_cest", "Zone: UTC+2\ntime"),
    ],
)
def test_the_files_zone_beats_the_surveys_and_refuses_the_tables(logger, heading):
    assert seconds(logger, heading, STAMPS) == seconds(logger, heading, STAMPS, BERLIN) == [0, 60]
    assert seconds(logger, heading, STAMPS, top='timezone = "UTC"') == [0, 60] and "in place of" in logger.notes
    with pytest.raises(ValueError, match=r"wind.timezone is 'UTC', but the (header|preamble) of log.dat says"):
        seconds(logger, heading, STAMPS, 'timezone = "UTC"')


@pytest.mark.parametrize(
    ("line", "is_noted"),
    [
        *((line, False) for line in ("Data from WEST mast", "Zone: WEST", "Start: 2024-06-21 12:00 CEST")),
        *((line, True) for line in ("Exported 2024-06-22 08:00 UTC", "Time zone: local, not UTC")),
        *((line, True) for line in ("Start: 2024-06-21 12:00 MDT", "Clock: Mountain Standard Time", "Heure: UTC-6")),
    ],
)
def test_a_zone_that_is_only_mentioned(logger, line, is_noted):
    assert seconds(logger, f"{line}\ntime", STAMPS, top=BERLIN) == [0, 60]
    assert ("set timezone" in logger.notes) == is_noted
    assert seconds(logger, f"{line}\ntime", STAMPS, BERLIN) == [0, 60] and "set timezone" not in logger.notes


def test_a_clock_that_was_reset_is_noted(logger):
    assert seconds(logger, "time", [*STAMPS, "2000-01-01 00:00"])[1:] == [7200, 7260]
    assert "leap by more than a year at line 4" in logger.notes


@pytest.mark.parametrize("heading", ["Time (PT)", "Time (Pacific Standard Time)", "Time (local)", "Time (UTC 2)"])
def test_a_zone_that_is_not_clear_is_noted(logger, heading):
    assert seconds(logger, heading, STAMPS, top='timezone = "UTC"') == [7200, 7260]
    assert "no zone that is clear" in logger.notes


def test_a_column_of_zones(logger):
    stamps = ["2024-06-21 12:00;CEST", "2024-06-21 11:01;+01:00", "2024-06-21 12:02;"]
    assert seconds(logger, "time;tz", stamps, top='timezone = "UTC"') == [0, 60]


@pytest.mark.parametrize("zone", [" CEST", " UTC+2", " GMT+0200 (CEST)", "+02:00[Europe/Berlin]"])
def test_zones_in_stamps(logger, zone):
    assert seconds(logger, "time", [stamp + zone for stamp in STAMPS], 'timezone = "UTC"') == [0, 60]
    assert "was not used" in logger.notes


def test_letters_that_stand_for_several_zones(logger):
    stamps = [stamp + " IST" for stamp in STAMPS]
    with pytest.raises(ValueError, match=r"IST, in the times, may be \+05:30 or \+02:00 or \+01:00; set timezone"):
        seconds(logger, "time", stamps)
    assert seconds(logger, "time", stamps, top='timezone = "Europe/Dublin"') == [3600, 3660]
    for heading, words in [("time (CST)", "may be -06:00 or +08:00"), ("time (EST/EDT)", "no zone that is clear")]:
        assert seconds(logger, heading, STAMPS) == [7200, 7260] and words in logger.notes and not logger.survey.utc


@pytest.mark.parametrize(
    ("zone", "first", "words"),
    [("CET", 0, 'set "+01:00", which does not'), ("EST", 25200, "-05:00 all year"), ("Etc/GMT+2", 14400, "opposite")],
)
def test_settings_that_may_mislead(logger, zone, first, words):
    assert seconds(logger, "time", STAMPS, top=f'timezone = "{zone}"')[0] == first and words in logger.notes


def test_a_file_that_names_its_zone_beside_one_that_does_not(field):
    field.replace("readings.csv", "time", "Timezone: Europe/Berlin\ntime")
    survey = field.assert_unchanged()
    assert not survey.utc and any("taken to keep the same clock" in note for note in survey.notes)


@pytest.mark.parametrize(
    ("shown", "minutes"),
    [
        ("00:30 01:00 01:30 01:00 01:30 02:00", [-30, 0, 30, 60, 90, 120]),
        ("02:00 01:30 01:00 01:30 01:00 00:30", [-30, 0, 30, 60, 90, 120]),
        ("00:00 01:00 01:00 02:00", [-60, 0, 60, 120]),
        ("00:40 00:50 01:00 01:10", [-20, -10, 0, 10]),
        ("01:40 01:50 02:00 02:10", [100, 110, 120, 130]),
        ("00:30 01:00 01:30 02:00", None),
        ("00:30 01:30 01:00 01:40 01:10 02:00", None),
    ],
)
def test_the_hour_that_comes_twice(logger, shown, minutes):
    arguments = (logger, "time", [f"2024-10-27 {time}" for time in shown.split()], 'timezone = "Europe/London"')
    if minutes is None:
        with pytest.raises(ValueError, match="the order of the rows does not settle it"):
            seconds(*arguments)
    else:
        midnight = pd.Timestamp("2024-10-27").timestamp() - logger.START
        assert seconds(*arguments) == [midnight + 60 * minute for minute in minutes]


def test_the_header_says_which_comes_first_and_what_a_stamp_marks(logger):
    stamps = ["06/07/2024 10:00", "06/07/2024 10:01"]
    assert seconds(logger, "End time (dd/mm/yyyy)", stamps, top='date_order = "month-first"')[0] == 15 * 86400 - 30
    for option in ('date_order = "month-first"', 'time_marks = "start"'):
        with pytest.raises(ValueError, match="but the header of log"):
            seconds(logger, "End time (dd/mm/yyyy)", stamps, option)
