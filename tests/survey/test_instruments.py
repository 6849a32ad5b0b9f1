"""Files laid out as analysers, loggers and weather services write them. All tell of the same two minutes."""

import gzip
import io
import re
import zipfile
from pathlib import Path

import pytest

from firedrake_leak.cli.overview import describe_survey

WIND = [[0, 5, 270], [60, 10, 22.5]]
UTC = 'timezone = "UTC"'

# The file, its options, and where they are not WIND, its records.
STATIONS = {
    "two rows of headings": (
        "\t\tTemp\tWind\tWind\tHi\tHi\nDate\tTime\tOut\tSpeed\tDir\tSpeed\tDir\n"
        "6/21/24\t10:00a\t61.2\t18\tW\t28\tW\n6/21/24\t10:01 a\t61.3\t36\tNNE\t49\tN\n"
        "6/21/24\t10:02a\t---\t---\t---\t---\t---\n",
        'columns = { speed_km_h = "Wind Speed" }',
    ),
    "units and a zone after commas": (
        '"Plot Title: Yard"\n"#","Date Time, GMT-05:00","Wind Speed, km/h (LGR S/N: 11, SEN S/N: 22)",'
        '"Gust Speed, km/h (LGR S/N: 11)","Wind Direction, ø (LGR S/N: 11, SEN S/N: 33)","Stopped (LGR S/N: 11)"\n'
        "1,06/21/24 05:00:00 AM,18,30,270.0\n2,06/21/24 05:01:00 AM,36,50,22.5\n3,06/21/24 05:01:12 AM,,,,Logged\n",
        "",
    ),
    "a buoy, newest first": (
        "#YY  MM DD hh mm WDIR WSPD GST   PRES  ATMP\n#yr  mo dy hr mn degT m/s  m/s    hPa  degC\n"
        "2024 06 21 10 02   MM   MM   MM     MM    MM\n2024 06 21 10 01 22.5 10.0 12.0 1013.6  15.0\n"
        "2024 06 21 10 00  270  5.0  6.0 1013.6    MM\n",
        "",
    ),
    "a climate archive": (
        "Date/Time (UTC),Year,Month,Day,Time (UTC),Temp (°C),Wind Dir (10s deg),Wind Dir Flag,Wind Spd (km/h)\n"
        "2024-06-21 10:00,2024,06,21,10:00,15,27,,18\n2024-06-21 10:01,2024,06,21,10:01,15,2.25,,36\n",
        "",
    ),
    "a legend above, and a date beside an hour": (
        "# DD : Mean wind direction (in degrees)\n# FH : Hourly mean wind speed (in 0.1 m/s)\n"
        "# STN,YYYYMMDD,   HH,   DD,   FH\n\n  260,20240621,   10,  270,   50\n  260,20240621,   24,   20,  100\n",
        'columns = { speed = "FH", from_deg = "DD" }',
        [[0, 5, 270], [50400, 10, 20]],
    ),
    "packed hours": (
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n  44;2024062110;    1;   5.0; 270;eor\n"
        "  44;2024062111;    1;  10.0;  20;eor\n  44;2024062112;    1;  -999;-999;eor\n",
        'columns = { time = "MESS_DATUM", speed_m_s = "F", from_deg = "D" }',
        [[0, 5, 270], [3600, 10, 20]],
    ),
    "an airport": (
        "station,valid,drct,sknt\nDEN,2024-06-21 10:00,270,9.719222\nDEN,2024-06-21 10:01,22.5,19.438445\n"
        "DEN,2024-06-21 10:02,VRB,3\nDEN,2024-06-21 10:03,M,M\n",
        'columns = { speed_knots = "sknt" }',
    ),
    "units in the cells": (
        "Date,Time,Wind,Speed (km/h)\n2024/06/21,10:00 AM,West,18 km/h\n2024/06/21,10:01 AM,North-Northeast,36 km/h\n",
        'columns = { from = "Wind" }',
    ),
    "flux software": (
        "file_info,,,,wind,,,turbulence,\nfilename,date,time,DOY,wind_speed,max_wind_speed,wind_dir,u*,L\n"
        ",[yyyy-mm-dd],[HH:MM],[ddd.ddd],[m+1s-1],[m+1s-1],[deg_from_north],[m+1s-1],[m]\n"
        "a.ghg,2024-06-21,10:00,173.4,5,9,270,0.3,-20\nb.ghg,2024-06-21,10:01,173.4,10,19,22.5,0.3,-20\n",
        "",
    ),
    "a flux network": (
        "# Site: US-Xyz,,,,,,\nTIMESTAMP_START,TIMESTAMP_END,WS_1_1_1,WD_1_1_1,TA,PA,P\n"
        "202406211000,202406211001,5,270,21.5,88.4,0\n202406211001,202406211002,10,22.5,21.9,88.3,0.3\n",
        'columns = { speed_m_s = "WS_1_1_1", temperature_C = "TA", pressure_kPa = "PA" }',
        [[30, 5, 270], [90, 10, 22.5]],
    ),
    "units first": (
        "z6-01234,Port 1,Port 1,Port 1\n# Records: 2,ATMOS 41,ATMOS 41,ATMOS 41\n"
        "Timestamps,° Wind Direction,m/s Wind Speed,m/s Gust Speed\n"
        "06/21/2024 10:00:00 AM,270,5,9\n06/21/2024 10:01:00 AM,22.5,10,19\n",
        "",
    ),
    "a forecast service": (
        "latitude,longitude,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,13.4,7200,Europe/Berlin,CEST\n\n"
        "time,wind_speed_10m (km/h),wind_direction_10m (°)\n2024-06-21T12:00,18,270\n2024-06-21T12:01,36,22.5\n",
        "",
    ),
    "a mast's export": (
        "Time Zone:\tUTC-07:00\nWind speed units:\tkm/h\nTime stamps indicate the end of the time step.\n\n"
        "Timestamp\tSpeed\tDirection\n2024-06-21 03:00:30\t18\t270\n2024-06-21 03:01:30\t36\t22.5\n",
        "",
    ),
    "arrays of two kinds, with no header": (
        "101,2024,173,1000,5,270\n124,2024,173,1000,12.6,12.1,30,1\n101,2024,173,1001,10,22.5\n",
        "keep = { 1 = 101 }\ncolumns = { year = 2, day_of_year = 3, hhmm = 4, speed_m_s = 5, from_deg = 6 }",
    ),
    "a serial port": (
        "00,\x0316\n2024-06-21 10:00:00,\x02Q,270,005.00,M,00,\x0316\n"
        "2024-06-21 10:01:00,\x02Q,22.5,010.00,M,00,\x031E\n"
        "2024-06-21 10:02:00,\x02Q,999,999.99,M,04,\x031E\n",
        "keep = { 6 = 0 }\ncolumns = { time = 1, from_deg = 3, speed_m_s = 4 }",
    ),
    "columns by number, under foreign headings": (
        "Zeit;Böe;Geschw.;Richtung\n;km/h;km/h;Grad\n21.06.2024 10:00;30,1;18,0;270\n21.06.2024 10:01;50,2;36,0;22,5\n",
        "columns = { time = 1, speed_km_h = 3, from_deg = 4 }",
    ),
    "spaces in aligned headings and stamps": (
        "Time                 Wind Speed (m/s)  Wind Dir\n2024-06-21 10:00:00               5.0       270\n"
        "2024-06-21 10:01:00              10.0      22.5\n",
        "",
    ),
    "tenths in a row of units": ("time,ws,wd\n,0.1 m/s,deg\n2024-06-21 10:00,50,270\n2024-06-21 10:01,100,22.5\n", ""),
    "units in the cells alone": ("time,speed,dir\n2024-06-21 10:00,18 km/h,270°\n2024-06-21 10:01,36 km/h,22.5\n", ""),
    "a unit after a word": (
        "time,Wind speed in km/h,Dir (0-360)\n2024-06-21 10:00,18,270\n2024-06-21 10:01,36,22.5\n",
        "",
    ),
    "units above the headings": (
        ",km/h,deg\ntime,Cup,Vane\n2024-06-21 10:00,18,270\n2024-06-21 10:01,36,22.5\n",
        'columns = { speed = "Cup", from = "Vane" }',
    ),
    "an array with one unit": (
        "TOA5,Yard\nTIMESTAMP,WS_WVc(1),WS_WVc(2)\nTS,m/s,m/s\n,WVc,WVc\n"
        "2024-06-21 10:00,5,270\n2024-06-21 10:01,10,22.5\n",
        "columns = { speed_m_s = 2, from_deg = 3 }",
    ),
    "its own mark, and no thermometer": (
        "# Missing value: -8\ntime,speed_m_s,dir,temp_C\n2024-06-21 10:00,5,270,999.0\n2024-06-21 10:01,10,22.5,999.0\n"
        "2024-06-21 10:02,7,-8,999.0\n",
        "",
    ),
    "means with gaps between": (
        "Start time,End time,speed_m_s,dir\n2024-06-21 09:59:55,2024-06-21 10:00:05,5,270\n"
        "2024-06-21 10:00:55,2024-06-21 10:01:05,10,22.5\n",
        "",
    ),
    "feet": ("time,Speed (ft/s),dir\n2024-06-21 10:00,16.4042,270\n2024-06-21 10:01,32.8084,22.5\n", ""),
}


@pytest.mark.parametrize("case", STATIONS.values(), ids=STATIONS)
def test_weather_stations(logger, case):
    text, options, expected = (*case, WIND)[:3]
    assert logger.wind(text, options) == expected


READINGS = [[0, 0, 2.01], [60, 0, 2.42]]
ANALYSERS = {
    "aligned, with seconds since 1970 beside local time": (
        "DATE        TIME          EPOCH_TIME      ALARM_STATUS  species  CH4        CH4_dry    CO2       \n"
        "2024-06-21  04:00:00.000  1718964000.000  0             2        2.01E+000  2.05E+000  4.1E+002  \n"
        "2024-06-21  04:01:00.000  1718964060.000  0             3        2.42E+000  2.46E+000  4.1E+002  \n",
        "",
    ),
    "a signature": (
        "VC:000 BD:Jan 01 2020 SN:LGR-00-0000\n     Time,  [CH4]_ppm, [CH4]_ppm_sd, [H2O]_ppm, [CH4]d_ppm\n"
        "  21/06/2024 10:00:00.000, 2.01e+00, 0, 9.1e+03, 2.1\n  21/06/2024 10:01:00.000, 2.42e+00, 0, 9.1e+03, 2.5\n\n"
        "-----BEGIN PGP MESSAGE-----\nVersion: GnuPG v1\n\n"
        + "1madeUp/Letters+\n" * 400
        + "-----END PGP MESSAGE-----\n",
        "",
    ),
    "a zone above, and tagged rows": (
        "Model:\tLI-7810\nTimezone:\tEurope/Berlin\nDATAH\tSECONDS\tNANOSECONDS\tDIAG\tREMARK\tDATE\tTIME\tCO2\tCH4\n"
        'DATAU\tsecs\tnsecs\tdiag\t\tdate\ttime\tppm\tppb\nDATA\t1718964000\t0\t0\t""\t2024-06-21\t12:00:00\t410\t2010\n'
        'DATA\t1718964060\t0\t0\t"a b"\t2024-06-21\t12:01:00:000\t410\t2420\n',
        "",
    ),
    "rows of several kinds": (
        "DATAH\tSECONDS\tNANOSECONDS\tCH4\tCH4D\tRSSI\nDATASTATH\tSECONDS\tPATH\nDATA\t1718964000\t0\t2.01\t0.08\t60\n"
        "DATASTAT\t1718964000\t1\t2\t3\t4\t5\t6\nDATA\t1718964059\t999999999\t2.42\t0.1\t61\n",
        'keep = { DATAH = "DATA" }',
    ),
    "several gases": (
        "Time Stamp,Inlet Number,P (mbars),CH4 (ppm),H2O (ppm),C2H6 (ppb),CH4 (mg/m^3)\n"
        "06/21/2024 10:00:00.000,0,240,2.01,9100,3.1,1\n06/21/2024 10:01:00.000,0,240,2.42,9110,9.0,1\n",
        "",
    ),
    "seconds since 1904, with no header": (
        "06/21/2024 10:00:00 3801808800.0 0 SPEC:CH4,C2H6\n3801808800.0 2010.0 3.1\n3801808860.0 2420.0 3.2\n",
        "columns = { time = 1, ppb = 2 }",
    ),
    "a laser with no header": (
        "$GFDTA,1,100.5,98,50,7000,2024/06/21 10:00:00,CH4OP-1,1*0A\n$GFDBG,1,2,3\n"
        "$GFDTA,1,640.0,12,50,150,2024/06/21 10:00:30,CH4OP-1,1001*00\n"
        "$GFDTA,1,121.0,98,50,7000,2024/06/21 10:01:00,CH4OP-1,1*5C\n",
        'columns = { beam = 2, ppm_m = 3, time = 7 }\nkeep = { 1 = "$GFDTA", 6 = { min = 2000 }, 9 = 1 }',
    ),
    "a unit above": ("Units: ppb\ntime,CH4\n2024-06-21 10:00,2010\n2024-06-21 10:01,2420\n", ""),
    "the gas above its unit": (",CO2,CH4\ntime,ppm,ppb\n2024-06-21 10:00,410,2010\n2024-06-21 10:01,410,2420\n", ""),
    "a row for each gas": (
        "time,parameter,value,units\n2024-06-21 10:00,CH4,2010,ppb\n2024-06-21 10:00,CO2,410,ppm\n"
        "2024-06-21 10:01,CH4,2420,ppb\n",
        "",
    ),
    "micrograms": ("time,CH4 (µg/m³)\n2024-06-21 10:00,1363.78\n2024-06-21 10:01,1641.97\n", ""),
    "moles": ("time,CH4 [mmol m-3]\n2024-06-21 10:00,0.085008\n2024-06-21 10:01,0.102348\n", ""),
    "a mapping to ppm, over a mass": (
        '"TOA5","Yard"\n"TIMESTAMP","RECORD","CH4"\n"TS","RN","mg/m^3"\n"","","Smp"\n'
        '"2024-06-21 10:00:00",1,1.36378\n"2024-06-21 10:01:00",2,1.64197\n',
        'columns = { ppm = "CH4" }',
    ),
}


@pytest.mark.parametrize("case", ANALYSERS.values(), ids=ANALYSERS)
def test_analysers(logger, case):
    text, options = case
    beams = "beam,x0,y0,x1,y1,z\n1,0,0,30,40,2\n2,0,0,80,60,2\n"
    assert logger.readings(text, f"beam = 1\n{options}", UTC, beams) == READINGS


MANUAL = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
SNIPPETS = re.findall(r"(?ms)^\[\[(\w+)\]\]  # ([^\n]*)\nfile = ([^\n]*)\n(.*?)^(?:```)?$", MANUAL)
# For each of the manual's snippets, by its file: a sample, and where they are not WIND or READINGS, its records.
FAMILIES = {
    "picarro/*.dat": (
        ANALYSERS["aligned, with seconds since 1970 beside local time"][0],
        [[0, 0, 2.05], [60, 0, 2.46]],
    ),
    "gga_*.txt": (ANALYSERS["a signature"][0],),
    "TG10-*.data": (ANALYSERS["a zone above, and tagged rows"][0],),
    "li7700.txt": (ANALYSERS["rows of several kinds"][0] + "DATA\t1718964090\t0\t9.5\t0.4\t3\n",),
    "Pico*.txt": (ANALYSERS["several gases"][0],),
    "*.str": (ANALYSERS["seconds since 1904, with no header"][0],),
    "gasfinder.log": (ANALYSERS["a laser with no header"][0].replace("$GFDTA,1,", "$GFDTA,R1,"),),
    "ts_data*.dat": (
        '"TOA5","Yard"\n"TIMESTAMP","RECORD","Ux","Uy","Uz","diag_sonic"\n"TS","RN","m/s","m/s","m/s","arb"\n'
        '"","","Smp","Smp","Smp","Smp"\n"2024-06-21 10:00:00",1,5,0,0.1,0\n"2024-06-21 10:00:30",2,33,1,9,4\n'
        '"2024-06-21 10:01:00",3,-3.826834,-9.238795,0.1,0\n',
    ),
    "gill.log": (STATIONS["a serial port"][0],),
    "nmea.log": (
        "2024-06-21 10:00:00,$WIMWV,270.0,R,18.0,K,A*28\n2024-06-21 10:00:10,$WIXDR,C,21.0,C,0*11\n"
        "2024-06-21 10:00:30,$WIMWV,0.0,R,0.0,K,V*31\n2024-06-21 10:01:00,$WIMWV,22.5,R,36.0,K,A*1F\n",
    ),
    "download.txt": (STATIONS["two rows of headings"][0], [[-30, 5, 270], [30, 10, 22.5]]),
    "hobo.csv": (STATIONS["units and a zone after commas"][0],),
    "eddypro_*_full_output*.csv": (STATIONS["flux software"][0], [[-30, 5, 270], [30, 10, 22.5]]),
    "AMF_*.csv": STATIONS["a flux network"][::2],
}


@pytest.mark.parametrize(("table", "family", "file", "options"), SNIPPETS, ids=[snippet[1] for snippet in SNIPPETS])
def test_the_manuals_snippets(logger, table, family, file, options):
    assert len(SNIPPETS) == len(FAMILIES)
    text, expected = (*FAMILIES[file.strip('"')], WIND if table == "wind" else READINGS)[:2]
    assert getattr(logger, table)(text, options, UTC) == expected


def test_a_mass_is_converted_in_the_airs_own_state(logger):
    text = "time,R1 (mg/m3),R2 (ppm)\n2024-06-21 10:00,1.2,2\n2024-06-21 10:01,2.4,2\n"
    found = logger.readings(text, wind="time,speed_m_s,from_deg,temperature_C,pressure_kPa")
    by_hand = 1.2e-3 / 16.043 * 8.314462 * 298.15 / 90e3 * 1e6
    assert [ppm for _, _, ppm in found] == pytest.approx([by_hand, 2, 2 * by_hand, 2], abs=1e-4)


@pytest.mark.parametrize("option", ['beam = "{}"', 'columns = {{ {} = "CH4 (ppm)" }}'])
def test_a_file_for_each_analyser(field, option):
    for name, rows in field.table("readings").groupby("beam"):
        field.save(name, rows[["time"]].assign(**{"H2O (ppm)": 9100, "CH4 (ppm)": rows["ppm"], "ID": [1, 2, 3, 4]}))
    field.replace("survey.toml", '"readings.csv"', '["P1.csv", "P2.csv"]')
    with pytest.raises(ValueError, match="is not in the table of beams"):
        field.read()
    files = ", ".join(f'{{ file = "{name}.csv", {option.format(name)} }}' for name in ("P1", "P2"))
    field.replace("survey.toml", '"P1.csv", "P2.csv"', files)
    field.assert_unchanged()


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,CH4 (ppm)", "", 'beam = "R1", say'),
        ("time,CH4 (ppm)", 'beam = "R3"', "'R3' is not in the table of beams"),
        ("time,ppm,beam", 'beam = "R1"', "this row is of 'R2', but survey.toml says"),
        ("time,CH4 (%LEL)", 'beam = "R1"', "is in '%LEL', which is not a known unit; convert"),
        ("time,CH4 (mV)", 'columns = { R1_ppm = "CH4 (mV)" }', "is in 'mV'"),
        ("time,CH4 (mg/Nm3)", 'beam = "R1"\nunit = "ppm"', "is in 'mg/Nm3'"),
        ("time,CH4\n,%", 'beam = "R1"\ncolumns = { ppm = 2 }', "is in '%'"),
        ("Unit: ppb\ntime,CH4", 'beam = "R1"\nunit = "ppm"', "is ppm, but log.dat says ppb"),
        ("Unit: ppb\ntime,CH4", 'beam = "R1"\ncolumns = { ppm = "CH4" }', "both as ppb and as ppm"),
        ("time,CH4 (ppm by mass)", "columns.R1_ppm = 2", "is in 'ppm by mass'"),
        ("time,C2H6 (ppm)", "columns.R1_ppm = 2", "is of C2H6, but the survey's gas is CH4"),
        ("2024-06-21 09:59,2", "", "has no header; add a line"),
        ("time,ppm", "columns = { ppb = 7 }", "names a column 7, but there are only 2"),
    ],
)
def test_readings_that_are_refused(logger, text, options, words):
    rest = ",R2" * text.endswith("beam")
    with pytest.raises(ValueError, match=words):
        logger.readings(f"{text}\n2024-06-21 10:00,2.01{rest}\n2024-06-21 10:01,2.42{rest}\n", options)


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("Wind Speed, mph (LGR S/N: 11, SEN S/N: 22)", "both as m_s and as mph; in survey.toml, call it speed_mph"),
        ("mph", "both as m_s and as mph"),
        ("WS_kts_Avg", "both as knots and as m_s"),
        ("km/h Mast", "both as km_h and as m_s"),
        ("Mast [ft/min] east", "both as ft_min and as m_s"),
        ("Wind (Beaufort)", "is in 'Beaufort'"),
        ("WindKnots", "both as knots and as m_s"),
        ("windspeedmph", "both as m_s and as mph"),
        ("Wind (dm/s)", "is in 'dm/s'"),
        ("Cup_mV", "is in 'mv'"),
    ],
)
def test_a_mapping_cannot_overrule_a_heading(logger, heading, words):
    with pytest.raises(ValueError, match=words):
        logger.wind(
            f'time,"{heading}",dir\n2024-06-21 10:00,5,270\n2024-06-21 10:01,10,22.5\n', "columns.speed_m_s = 2"
        )


@pytest.mark.parametrize(
    ("heading", "words"),
    [("Wind (noeuds),dir", "names no known unit"), ("ws,wind_to_direction", "suggests the opposite")],
)
def test_a_mapping_that_may_not_suit_its_heading_is_noted(logger, heading, words):
    text = f"time,{heading}\n2024-06-21 10:00,5,270\n2024-06-21 10:01,10,22.5\n"
    assert logger.wind(text, "columns = { speed_m_s = 2, from_deg = 3 }") == WIND and words in logger.notes


@pytest.mark.parametrize(
    "line", ["Units: speed=km/h, direction=deg", "Wind speed [km/h]", "ws: wind speed, km/h", "Wind speeds are in km/h"]
)
def test_a_unit_above_the_header(logger, line):
    rows = "time,ws,dir\n2024-06-21 10:00,18,270\n2024-06-21 10:01,36,22.5\n"
    assert logger.wind(f"# Speed limit: 10 mph\n# Wind speed (mph): 12\n# {line}\n{rows}") == WIND


@pytest.mark.parametrize(("degrees", "likelier"), [(61.2, "F"), (16.2, "C")])
def test_a_temperature_with_no_unit_is_not_read_and_the_likelier_is_offered(logger, degrees, likelier):
    logger.wind(f"time,speed_m_s,dir,Temp Out\n0,5,270,{degrees}\n1,5,270,{degrees}\n")
    assert not logger.survey.temperature_measured and f'put temperature_{likelier} = "Temp Out"' in logger.notes


def test_a_column_of_units_must_agree(logger):
    with pytest.raises(ValueError, match=r"line 3: .* both as m_s and, in 'unit', as mph"):
        logger.wind("time,speed_m_s,unit,dir\n2024-06-21 10:00,5,m/s,270\n2024-06-21 10:01,10,mph,22.5\n")


@pytest.mark.parametrize("heading", ["Speed (max) (m/s)", "Wind speed, gust, m/s", "Speed (m/s) (sd)", "WS (min)"])
def test_a_remark_may_change_what_a_column_holds(logger, heading):
    with pytest.raises(ValueError, match="no column 'speed_m_s'"):
        logger.wind(f'time,"{heading}",dir\n2024-06-21 10:00,5,270\n2024-06-21 10:01,10,22.5\n')


@pytest.mark.parametrize(
    ("speed", "direction", "counted"),
    [
        *((speed, 80, "missing") for speed in ("99.9", "1.#QNAN", "--.-", "////", "OVER", ">60", "*****")),
        *((9, direction, "missing") for direction in ("-99", "-99.9", "-9", "-1", "Variable")),
        ("999.9", 80, "impossible"),
    ],
)
def test_marks_for_no_value(logger, speed, direction, counted):
    rows = f"2024-06-21 10:00,18,270\n2024-06-21 10:01,36,22.5\n2024-06-21 10:02,{speed},{direction}\n"
    assert logger.wind("time,speed_km_h,from_deg\n" + rows) == WIND
    assert logger.survey.left_out == {f"{counted} wind records": 1}


def test_a_negative_mark_in_many_readings(logger):
    rows = "2024-06-21 10:00,2.01\n2024-06-21 10:01,2.42\n2024-06-21 10:02,-1\n"
    assert logger.readings("time,R1_ppm\n" + rows) == READINGS
    assert logger.survey.left_out == {"impossible readings": 1}


def test_values_that_only_look_like_marks(logger):
    assert logger.wind("time,speed_km_h,from_deg\n0,9,-88\n1,9,260\n")[0][2] == 272
    assert "-88 is the only negative value" in logger.notes
    assert logger.wind("time,speed_km_h,from_deg\n0,99,-99\n1,90,-95\n")[0][1:] == [27.5, 261]
    assert logger.wind("time,speed_km_h,from_deg\n0,9,-1\n1,9,4\n")[0][2] == 359
    assert logger.readings("time,R1,R2\n2024-06-21 10:00,2,99.9\n2024-06-21 10:01,2,3\n")[1][2] == 99.9
    assert "If it is a mark" in logger.notes
    assert len(logger.readings("time,R1,R2\n2024-06-21 10:00,2,99999.99\n2024-06-21 10:01,2,40\n")) == 3


def test_a_column_that_could_be_another_is_named_and_check_shows_each(logger):
    text = "Time (UTC+2),speed_m_s,from_deg,t_c,t_air,batt\n2024-06-21 12:00,5,270,0,24.5,12\n"
    text += "2024-06-21 12:01,10,22.5,2,24.5,12\n"
    assert logger.wind(text) == WIND
    assert "'t_c' was read as the temperature, and not 't_air'. To change that, put temperature_C =" in logger.notes
    logger.wind(text, 'columns = { temperature_C = "t_air" }')
    assert logger.survey.wind["temperature"][0] == 297.65
    shown = " ".join(describe_survey(logger.survey).split())
    assert "log.dat Time (UTC+2) time in UTC+2, as the header says speed_m_s speed in m_s" in shown
    assert "t_air temperature in C passed over: t_c, batt" in shown


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.txt", content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_packed_files(logger, pack):
    packed = pack(STATIONS["feet"][0].encode())
    assert logger.wind(packed) == WIND
    with pytest.raises(ValueError, match=r"cannot be unpacked|damaged"):
        logger.wind(packed[:-30])
