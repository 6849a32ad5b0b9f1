"""Whatever is done to the files, the readers give a sound survey or one clear line."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
floats = partial(st.floats, allow_subnormal=False)  # once loaded, Firedrake's -ffast-math kernels flush those to zero

AWKWARD = st.sampled_from(
    [
        *',;\t"\n\r #=[]{}.-:\\\0é−',
        *("NaN", "-9999", "1e999", "1e29", "9" * 30, "True", "0", "1,234", "time", "beam", "ppb", "P1", "TOA5"),
        *("2024-05-06", "06/05/24 10:00", "0001-01-01 00:00", "2024-05-06T10:00:00+99:00", "1714989600", "45418.4"),
    ]
)
CELLS = AWKWARD | st.text(max_size=6) | floats().map(repr)
LITERALS = st.sampled_from(
    [
        *("0", "-1", "1e99", "1e-300", "nan", "true", "9" * 400, "2024-05-06", "[]", "[[1], 2]", "[1, 1e99]", "{}"),
        *('""', '"."', '","', '"/"', '"UTC"', '"+99"', '"utf-16"', '"ppb"', '"end"', '"a\\nb"', f'"{"a" * 300}"'),
        *("4326", "4978", "27700", "{ a = 1 }", '{ time = "beam" }', '{ file = "beams.csv" }', '["wind.csv", 1]'),
        *('"P1"', '"%Y%Y"', '"%Y-%m-%dT%H:%M:%S"', "{ 2 = { min = 1 } }", "{ time = 2 }"),
    ]
)
KEYS = st.sampled_from(
    [
        *("name", "gas", "molar_mass", "crs", "beams", "readings", "wind", "timezone", "encoding", "decimal"),
        *("missing", "columns", "sheet", "unit", "interval", "clock_offset", "north_offset", "u_axis", "time_marks"),
        *("keep", "beam", "time_origin", "time_format"),
    ]
)


def assert_sound_or_refused(files):
    try:
        survey = files.read()
    except ValueError as error:
        assert type(error) is ValueError and "\n" not in str(error)
        assert str(error).startswith((str(files.folder), "/: ")), error
        return
    assert np.isfinite([survey.starts, survey.ends]).all() and np.isfinite([survey.x, survey.y]).all()
    if survey.kind == "box":
        assert (np.diff(survey.times) > 0).all() and not np.isinf(survey.readings).any()
    else:
        for table in (survey.readings, survey.wind.drop(columns="up")):
            assert np.isfinite(table.to_numpy(dtype=float)).all() and table["time"].is_monotonic_increasing


def some_file(data, field, box, pattern):
    files = data.draw(st.sampled_from([field, box]))
    files.restore()
    return files, data.draw(st.sampled_from(sorted(path.name for path in files.sample.glob(pattern))))


@seeded
@given(data=st.data())
def test_damaged_bytes(field, box, data):
    files, name = some_file(data, field, box, "*")
    content = bytearray(files.text(name).encode())
    for _ in range(data.draw(st.integers(1, 3))):
        at, length = data.draw(st.integers(0, len(content))), data.draw(st.sampled_from([0, 1, 4, 30, 1000]))
        content[at : at + length] = data.draw(st.binary(max_size=4) | AWKWARD.map(str.encode))
    files.write(name, bytes(content))
    assert_sound_or_refused(files)


@seeded
@given(data=st.data())
def test_any_cells(field, box, data):
    files, name = some_file(data, field, box, "*.csv")
    cells = pd.read_csv(files.sample / name, header=None, dtype=object)
    for _ in range(data.draw(st.integers(1, 3))):
        rows = data.draw(st.integers(0, len(cells) - 1) | st.just(slice(1, None)))
        cells.iloc[rows, data.draw(st.integers(0, cells.shape[1] - 1))] = data.draw(CELLS)
    files.write(name, cells.to_csv(header=False, index=False, sep=data.draw(st.sampled_from(",;\t"))))
    assert_sound_or_refused(files)


@seeded
@given(data=st.data())
def test_any_settings(field, box, data):
    files, name = some_file(data, field, box, "*.toml")
    lines, literal = files.text(name).splitlines(), data.draw(LITERALS)
    place = data.draw(
        st.sampled_from(["top", "readings", "beams", *(n for n, text in enumerate(lines) if "=" in text)])
    )
    if place == "top":
        files.set(f"{data.draw(KEYS)} = {literal}")
    elif isinstance(place, str):
        files.options("wind" if files is field and place == "beams" else place, f"{data.draw(KEYS)} = {literal}")
    else:
        files.replace(name, lines[place], f"{lines[place].partition('=')[0]}= {literal}")
    assert_sound_or_refused(files)


@settings(seeded, max_examples=60)
@given(
    values=st.lists(floats(-998, 1e3).map(lambda value: round(value, 4)), min_size=5, max_size=5),
    style=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    digits=st.sampled_from(["%.4f", "%.8e", "%12.5f"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_are_never_misread(box, values, style, digits, encoding):
    """The values stay above -999, which marks a missing one."""
    table = box.table("readings").assign(integral=values)
    box.save("readings", table, sep=style[0], decimal=style[1], float_format=digits, encoding=encoding)
    readings = box.read().readings
    np.testing.assert_allclose(readings[~np.isnan(readings)], values, rtol=1e-12)
