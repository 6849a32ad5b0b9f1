"""Lines that are cut, short or flagged are left out and counted, and no value moves to another column."""

import io

import numpy as np
import openpyxl
import pytest

from firedrake_leak.tables import text

HEAD = '"TOA5","Yard","CR300"\n"TIMESTAMP","RECORD","WS_ms","WindDir","BattV"\n'
HEAD += '"TS","RN","m/s","Deg","Volts"\n"","","Avg","Smp","Smp"\n'
ROWS = [f'"2024-06-21 10:0{minute}:00",{minute},3.{minute},25{minute},12.6\n' for minute in range(6)]
WIND = [[60 * minute, 3 + minute / 10, 250 + minute] for minute in range(6)]


def without(*rows):
    return [record for row, record in enumerate(WIND) if row not in rows]


@pytest.mark.parametrize("quotes", ['"', ""])
@pytest.mark.parametrize("cut", [1, 12, 19, 24, 26, 30])
@pytest.mark.parametrize("then", ["", "\n", "\0" * 40, "end"])
def test_a_cut_line(logger, quotes, cut, then):
    """The next line follows at once, after a line end, or after zero bytes; or there is none."""
    rows = [row.replace('"', quotes) for row in ROWS]
    lost = 5 if then == "end" else 2
    rows[lost] = rows[lost][: cut - (0 if quotes or cut < 20 else 2)] + then.removesuffix("end")
    assert logger.wind(HEAD + "".join(rows)) == (without(lost) if then else without(2, 3))
    assert sum(logger.survey.left_out.values()) == 1


def test_a_last_line_that_is_cut_in_its_last_cell(logger):
    content = "time,speed_m_s,from_deg\n" + "".join(f"2024-06-21 10:0{n},3.{n},25{n}\n" for n in range(6))
    assert logger.wind(content[:-1]) == WIND
    assert logger.wind(content[:-2]) == without(5)
    assert logger.wind(content.replace("250", "25")[:-2])[-1][2] == 25 and "'25' may be cut" in logger.notes


def test_a_last_number_that_is_only_short(logger):
    rows = "time,R1\n2024-06-21 10:00,2.01\n2024-06-21 10:01,2.0{}\n2024-06-21 10:02,2.1"
    assert len(logger.readings(rows.format(2))) == 3 and "may be cut" in logger.notes
    assert len(logger.readings(rows.format(0))) == 2


def test_a_last_line_that_is_cut_in_its_beam(logger):
    assert (
        len(logger.readings("time,ppm,beam\n2024-06-21 10:00,2,R1\n2024-06-21 10:01,2,R1\n2024-06-21 10:02,2,R")) == 2
    )


def test_a_capture_that_begins_in_the_midst_of_a_line(logger):
    assert logger.wind(HEAD + "".join(ROWS).replace('"', "")[8:]) == without(0)


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_unwritten_bytes(logger, fill):
    lines = [line.encode() for line in (HEAD, *ROWS)]
    assert logger.wind(b"".join([*lines[:3], fill * 512, *lines[3:]])) == WIND and "zero bytes" in logger.notes
    assert logger.wind(b"".join([*lines[:3], lines[3][:25], fill * 512, lines[4][3:], *lines[5:]])) == without(2, 3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEAD + "".join(row[:30] + "\n" + row for row in ROWS), "line 5: this line is cut short or damaged, as are 6"),
        (HEAD + ROWS[0][:12], "no data rows"),
        (HEAD + "".join(ROWS * 40) + HEAD.replace("m/s", "mph") + ROWS[0], "line 247: .* split the file"),
        (HEAD + "".join(ROWS * 40) + HEAD.replace('"RECORD",', "") + ROWS[0], "line 246: .* split the file"),
        (HEAD + "".join(ROWS * 40) + '"TIMESTAMP","a","b","c","d"\n' + ROWS[0], "line 245: .* split the file"),
        (np.random.default_rng(0).bytes(3000), "binary data"),
        ('"TOB1","Yard"\n', "convert it to TOA5"),
    ],
    ids=["half", "all", "units", "columns", "names", "binary", "TOB1"],
)
def test_what_is_refused(logger, content, words):
    with pytest.raises(ValueError, match=words):
        logger.wind(content)


@pytest.mark.parametrize("garbled", ["3,2", "3.#2", '3"2'])
def test_noise_on_one_line_in_hundreds_is_noted(logger, garbled):
    rows = [f"2024-06-21 10:{second // 60:02}:{second % 60:02},3.2,250\n" for second in range(300)]
    rows[100] = rows[100].replace("3.2", garbled)
    assert len(logger.wind("time,speed_m_s,from_deg\n" + "".join(rows))) == 299
    assert "1 of 300 rows could not be read, and were left out. The first is line 102" in logger.notes


def test_text_below_the_data(logger):
    assert logger.wind(HEAD + "".join(ROWS) + "Checksum,1F3A\nRecords:6\nEOF\nA,B,C,D,E,F,G\n") == WIND
    assert not logger.survey.left_out


def test_a_list_loses_no_row(field):
    field.replace("beams.csv", "P2,", '"P2,')
    field.assert_refused("beams.csv, line 3", "quote")


def test_blank_cells_in_aligned_columns(logger):
    rows = ["time              R1_ppm  R2_ppm", "2024-06-21T10:00    2.01    2.05", "2024-06-21T10:01            7.80"]
    rows += ["2024-06-21T10:02   12.02", "2024-06-21T10:03    2.03    2.04", "2024-06-21T10:04 9.9"]
    found = logger.readings("\n".join(rows) + "\n")
    assert found == [[0, 0, 2.01], [0, 1, 2.05], [60, 1, 7.8], [120, 0, 12.02], [180, 0, 2.03], [180, 1, 2.04]]
    assert logger.survey.left_out == {"damaged lines of readings": 1, "missing readings": 2}


def test_a_remark_does_not_fill_a_blank_in_aligned_columns(logger):
    rows = [f"2024-06-21T10:0{n}    2.01    2.05  ok" for n in range(3)] + ["2024-06-21T10:03            7.80  12 cows"]
    found = logger.readings("\n".join(["time              R1_ppm  R2_ppm  remark", *rows, ""]))
    assert len(found) == 6 and logger.survey.left_out == {"damaged lines of readings": 1}


def test_a_writer_that_leaves_off_empty_cells(logger):
    rows = "2024-06-21 10:00,2.01\n2024-06-21 10:01,,2.5\n2024-06-21 10:02,2.1\n2024-06-21 10:03,,2.25\n"
    assert logger.readings("time,R1,R2\n" + rows) == [[0, 0, 2.01], [60, 1, 2.5], [120, 0, 2.1], [180, 1, 2.25]]


def test_a_short_line_that_may_lack_any_cell_is_noted(logger):
    rows = [f"2024-06-21 10:0{minute},2.1,2.2{',2.3' * (minute != 3)}\n" for minute in range(7)]
    assert len(logger.readings("time,R1,R2,volts\n" + "".join(rows))) == 14
    assert "fewer cells than the header" in logger.notes


def test_blocks_may_end_anywhere(logger, monkeypatch):
    content = (
        HEAD + "".join([*ROWS[:2], "# é\n", ROWS[2][:9], "\0" * 300, *ROWS[3:]]) + "-----BEGIN X-----\n" + "ab\n" * 99
    )
    for size, encoding in ((1, "utf-8"), (7, "utf-16"), (64, "cp1252")):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        assert logger.wind(content.replace("\n", "\r\n").encode(encoding)) == without(2)
        assert "the first is line 8" in logger.notes


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_merged_cells(logger):
    rows = [["date", "time", "Wind", None], [None, None, "speed (m/s)", "direction"]]
    rows += [["2024-06-21", f"10:0{n}", speed, bearing] for n, (_, speed, bearing) in enumerate(WIND)]
    assert logger.wind(workbook(rows, ["A1:A2", "B1:B2", "C1:D1", "A3:A8", "C5:D5"])) == without(2)


def test_formulas_that_were_never_worked_out(logger):
    rows = [["time", "speed_m_s", "from_deg"], *([n, 3 if n else "=18/3.6", 250] for n in range(200))]
    with pytest.raises(ValueError, match=r"row 2: '=18/3.6' is a formula with no saved value; open the workbook"):
        logger.wind(workbook(rows))


@pytest.mark.parametrize(
    ("heading", "good", "bad", "test"),
    [
        ("diag_sonic", "0", "4", "diag_sonic = 0"),
        ("INST_STATUS", "963", "931", "INST_STATUS = 963"),
        ("Status", "OK", "Low light", 'Status = "OK"'),
        ("ErrorCode", "0x00", "0x10", "ErrorCode = 0"),
        ("SignalStrength", "80%", "2%", "SignalStrength = { min = 24 }"),
        ("Wind Flag", "", "E", '"Wind Flag" = ""'),
        ("RSSI (%)", "60.5", "3", '"RSSI (%)" = { min = 18 }'),
    ],
)
def test_a_column_that_flags_rows_is_noted_with_a_cure_that_works(logger, heading, good, bad, test):
    content = HEAD.replace("BattV", heading) + "".join(
        row.replace("12.6", bad if row is ROWS[2] else good) for row in ROWS
    )
    assert (
        logger.wind(content) == WIND
        and f"in 1 of 6 rows, which were kept. To leave them out, set keep = {{ {test} }}" in logger.notes
    )
    assert logger.wind(content, f"keep = {{ {test} }}") == without(2)
    assert logger.survey.left_out == {"flagged rows of wind": 1} and "keep" not in logger.notes


def test_levels_have_the_tables_decimal_mark(logger):
    rows = "2024-06-21 10:00;2,01;7.200\n2024-06-21 10:01;2,02;7.000,5\n2024-06-21 10:02;9,5;150,5\n"
    assert len(logger.readings("time;R1;Light (counts)\n" + rows, "keep.light.min = 1500.5")) == 2


def test_rows_may_be_kept_by_any_column(logger):
    assert logger.wind(HEAD + "".join(ROWS), "keep = { record = [0, 1, 2.0, 5], WindDir = { max = 254 } }") == WIND[:3]


@pytest.mark.parametrize(
    ("keep", "words"),
    [
        ("Bat = 1", "did you mean 'BattV'"),
        ("BattV = 1", "leaves no row"),
        ("BattV = []", "must be a value"),
        ("BattV.least = 1", "unknown key"),
    ],
)
def test_faults_in_keep(logger, keep, words):
    with pytest.raises(ValueError, match=words):
        logger.wind(HEAD + "".join(ROWS), f"keep = {{ {keep} }}")


def test_running_out_of_memory_names_the_file_and_a_cure(field, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("firedrake_leak.survey.anemometers.merge_wind", exhausted)
    field.assert_refused("wind.csv: out of memory", "a shorter period")
