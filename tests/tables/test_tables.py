"""Tables as loggers and spreadsheets save them give the same survey as the clean ones."""

import re

import pandas as pd
import pytest

from firedrake_leak.tables.cells import opening


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def below_header(rows):
    return lambda text: text.replace("\n", f"\n{rows}\n", 1)


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def european(text):
    return text.replace(",", ";").replace(".", ",")


ANY_TEXT = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: ("# Mesuré à 15 °C\n" + text).encode("cp1252"),
    "another script in a remark": lambda text: ("# Площадка\n" + text).encode("cp1251"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n"),
    "mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n  \n"),
    "code fence": lambda text: f"```\n{text}```\n",
    "padded by a logger": lambda text: text + "\0" * 50,
}
ANY_TABLE = ANY_TEXT | {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "aligned with spaces": lambda text: text.replace(",", "   "),
    "space after commas": lambda text: text.replace(",", ", "),
    "decimal commas": european,
    "decimal commas and tabs": lambda text: european(text).replace(";", "\t"),
    "quoted decimal commas": each_line(lambda line: '"' + european(line).replace(";", '","') + '"'),
    "typographic minus": lambda text: text.replace(",-", ",−"),
    "title rows": lambda text: 'Site survey, beam and wind data\nTime,10:00\n"two\nlines"\n,,\n' + text,
    "separator line": lambda text: "sep=;\n" + european(text),
    "remark below header": below_header("# calibrated"),
    "remark among the data": lambda text: text + '# cleaned, 12" mirror, "dry,,,,,,,,,,,,\n' + text.partition("\n")[2],
    "rows of separators": lambda text: below_header(",,")(text) + ",,\n,,\n",
    "footer": lambda text: text + "Total,1,2\nEnd of data\n",
    "capitals": in_header(str.upper),
    "words": in_header(lambda header: " " + header.replace("_", " ").title().replace(",", " , ")),
    "commented header": lambda text: "# " + text,
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator on data": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "extra columns": lambda text: in_header(lambda h: h.replace("7,", "H,", 1).replace("ok", "remark"))(
        each_line(lambda line: f"7,{line},ok")(text)
    ),
    "joined to itself": lambda text: text + text,
}


@pytest.mark.parametrize("change", ANY_TABLE.values(), ids=ANY_TABLE)
def test_tables_saved_in_another_way(field, box, change):
    for files in (field, box):
        for path in files.folder.glob("*.csv"):
            files.write(path.name, change(files.text(path.name)))
        assert not any(reason.startswith("missing") for reason in files.assert_unchanged().left_out)


@pytest.mark.parametrize("change", ANY_TEXT.values(), ids=ANY_TEXT)
def test_settings_saved_in_another_way(field, change):
    field.write("survey.toml", change(field.text("survey.toml")))
    field.assert_unchanged()


def test_unsorted_and_repeated_rows(field):
    for name in ("readings", "wind"):
        field.save(name, pd.concat([field.table(name), field.table(name)[:3]]).sample(frac=1, random_state=0))
    assert field.assert_unchanged().left_out == {"repeated readings": 3, "repeated wind records": 3}


def test_workbooks(field):
    with pd.ExcelWriter(field.folder / "all.xlsx") as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="Cover")
        for number, name in enumerate(("beams", "readings", "wind")):
            table = field.table(name)
            table = table.assign(time=pd.to_datetime(table["time"])) if "time" in table else table
            table.to_excel(book, sheet_name=f"Sheet{number}", startrow=2, startcol=1, index=False)
            field.replace("survey.toml", f"{name}.csv", "all.xlsx")
    field.assert_unchanged()


def test_a_choice_of_sheets_is_not_guessed(field):
    with pd.ExcelWriter(field.folder / "wind.xlsx") as book:
        field.table("wind")[:3].to_excel(book, sheet_name="Raw")
        field.table("wind").to_excel(book, sheet_name="Final")
    field.options("wind", file="wind.xlsx")
    field.assert_refused("'Raw', 'Final'", "sheet =")
    field.write("survey.toml", field.text("survey.toml") + 'sheet = "Final"')
    field.assert_unchanged()


@pytest.mark.parametrize(
    "mark", ["", "NaN", "NAN", "NA", "n/a", "-9999", "-9999.0", "#N/A", "inf", "9.97e36", "ERR", "77"]
)
def test_missing_values(field, mark):
    field.set('missing = ["err", 77]')
    field.replace("readings.csv", "2.01", mark)
    field.replace("wind.csv", "-2.5", mark)
    survey = field.read()
    assert survey.left_out == {"missing readings": 1, "missing wind records": 1}
    assert survey.readings["ppm"].tolist() == field.clean.readings["ppm"].tolist()[1:]


@pytest.mark.parametrize(("mark", "style"), [(".", '"100,{}"'), (".", "100 {}"), (",", "100.{}")])
def test_thousands_are_read_by_the_tables_decimal_mark(field, mark, style):
    text = field.text("wind.csv") if mark == "." else european(field.text("wind.csv"))
    field.write("wind.csv", re.sub(r"100(\d{3})", lambda found: style.format(found[1]), text))
    field.assert_unchanged()


def test_a_comma_that_could_be_either_is_not_guessed(field):
    field.replace("survey.toml", "CH4", "NH3")  # of which the air may hold 2 ppm or 2,000
    field.save("readings", field.table("readings"), sep="\t", decimal=",", float_format="%.3f")
    field.assert_refused("readings.csv, line 2", "'2,010'", "decimal =")
    field.set('decimal = ","')
    field.assert_unchanged()


@pytest.mark.parametrize("unit", ["ppm", "ppb"])
@pytest.mark.parametrize("separator", ",;\t")
def test_clean_air_tells_a_decimal_comma_from_a_thousands_comma(field, unit, separator):
    table = field.table("readings").rename(columns={"ppm": unit})
    field.save("readings", table, sep=separator, decimal=",", float_format="%.3f")
    field.assert_unchanged()


def test_names_in_a_code_page_need_it_named(field):
    for name in ("beams.csv", "readings.csv"):
        field.write(name, field.text(name).replace("P", "Луч").encode("cp1251"))
    field.assert_refused("beams.csv, line 2", "encoding")
    field.set('encoding = "cp1251"')
    assert field.read().beam_names == ("Луч1", "Луч2")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2.5\n", "2,5\n", ["line 4", "more cells than the header"]),
        ("2.5\n", "about 2.5\n", ["line 4", "'about 2.5'", "not a number"]),
        ("2.5\n", '"2,5"\n', ["line 4", "decimal"]),
        (",ppm", ",ppn", ["line 1", "no column 'ppm'", 'ppm = "ppn"']),
        (",ppm", ",ppm,PPM", ["'ppm', 'PPM'"]),
        ("time,beam,ppm\n", "", ["line 1", "no column"]),
    ],
)
def test_faults_are_placed(field, old, new, words):
    field.replace("readings.csv", old, new)
    field.assert_refused("readings.csv", *words)


@pytest.mark.parametrize("fault", ["2,5", "2,5,1,1", "x"])
def test_line_numbers_count_titles_and_empty_lines(field, fault):
    rows = "2024-05-06T10:00:00,P1,2.01\n\n\n\n\n\n\n\n" * 50
    field.write("readings.csv", f"Title\n\ntime,beam,ppm\n,,ppm\n{rows}2024-05-06T10:00:10,P1,{fault}\n")
    field.assert_refused("readings.csv, line 405")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"time,beam,ppm\n", "no data rows"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
    ],
)
def test_files_with_no_table(field, content, words):
    field.write("readings.csv", content)
    field.assert_refused("readings.csv", words)


def test_a_file_past_the_limit_is_refused(field, monkeypatch):
    monkeypatch.setattr(opening, "MAX_TABLE_BYTES", 300)
    field.assert_refused("wind.csv", "limit")


def test_decimal_commas_that_a_spare_column_hides_are_noted(field):
    header, _, rows = field.text("readings.csv").partition("\n")
    field.write("readings.csv", f"{header},remark\n{rows}")
    assert not any("decimal commas" in note for note in field.assert_unchanged().notes)
    field.write("readings.csv", f"{header},remark\n{rows.replace('.', ',')}")
    assert any("decimal commas" in note for note in field.read().notes)
