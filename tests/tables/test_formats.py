"""Parquet, OpenDocument and compressed files."""

import gzip
import io
import sys
import zipfile

import pandas as pd
import pytest

from firedrake_leak.tables.cells import opening

TABLE = pd.DataFrame(
    {"time": pd.date_range("2024-06-21 10:00", periods=2, freq="min"), "speed_m_s": [3.0, 3.5], "from_deg": [250, 255]}
)
WIND = [[0, 3, 250], [60, 3.5, 255]]


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def ods(frame):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if isinstance(value, pd.Timestamp):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [["Yard mast"], frame.columns, *frame.itertuples(index=False)]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    sheet = f'<office:spreadsheet><table:table table:name="Log">{body}</table:table></office:spreadsheet>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content><office:body>{sheet}</office:body></office:document-content>",
        }
    )


def test_an_opendocument_workbook(logger):
    assert logger.wind(ods(TABLE)) == WIND
    with pytest.raises(ValueError, match="sheet 'Log', row 4: 'gusty'"):
        logger.wind(ods(TABLE.assign(speed_m_s=[3, "gusty"])))


def test_parquet(logger, monkeypatch):
    assert logger.wind(TABLE.to_parquet()) == WIND
    zoned = TABLE.set_index("time").tz_localize("Europe/Berlin").to_parquet()
    assert logger.wind(zoned)[0][0] == -7200 and logger.survey.utc
    with pytest.raises(ValueError, match=r"log\.dat: a damaged Parquet file"):
        logger.wind(zoned[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"firedrake-leak\[parquet\]"):
        logger.wind(zoned)


@pytest.mark.parametrize(
    "pack",
    [
        lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
        lambda frame: zipped({"wind.csv": frame.to_csv(index=False)}),
        pd.DataFrame.to_parquet,
    ],
    ids=["gzip", "zip", "parquet"],
)
def test_a_file_that_unpacks_past_the_limit_is_refused(logger, monkeypatch, pack):
    monkeypatch.setattr(opening, "MAX_TABLE_BYTES", 20_000)
    assert logger.wind(pack(TABLE)) == WIND
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        logger.wind(pack(pd.concat([TABLE] * 1000, ignore_index=True)))
