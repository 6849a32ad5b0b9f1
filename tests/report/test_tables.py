import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.report.tables import as_text, coverage_csv, leaks_csv, leaks_geojson
from firedrake_leak.result import Leak


def rows(text):
    return list(csv.DictReader(text.removeprefix("\ufeff").splitlines()))


def test_leaks_keep_their_digits_and_units(field):
    first, second = rows(leaks_csv(field))
    assert (first["x"], first["y"], first["position_radius_m"]) == ("609014", "5666060", "2.6")
    assert (first["rate_low_kg_h"], first["rate_kg_h"], first["rate_high_kg_h"]) == ("0.98", "1.42", "2.07")
    assert float(first["longitude"]) < 0  # a negative number is no formula
    assert (first["nearest_beam"], second["nearest_beam"]) == ("West", "East")


def test_a_table_says_what_is_not_to_be_relied_on(field):
    leak = replace(field.leaks[0], rate_interval=(0.2, np.inf), height=3, height_interval=(2, 4), equipment="=Tank")
    first, second = rows(leaks_csv(replace(field, leaks=(leak, field.leaks[1]), failed_checks=("No fit.",))))
    assert (first["quantified"], second["quantified"], first["failed_checks"]) == ("no", "yes", "1")
    assert (first["height_low_m"], first["height_m"], second["height_m"]) == ("2", "3", "0.5")
    assert (first["equipment"], second["equipment"]) == ("'=Tank", "")


def test_no_leak_gives_the_same_columns_and_no_rows(field):
    nothing = replace(field, leaks=())
    assert leaks_csv(nothing).splitlines() == leaks_csv(field).splitlines()[:1]
    assert json.loads(leaks_geojson(nothing)) == {"type": "FeatureCollection", "features": []}


def test_geojson_gives_longitude_then_latitude(field):
    on_the_equator = replace(field, leaks=(Leak(500_000, 0, 1.0, None, np.inf),))  # zone 30's meridian is 3° west
    (feature,) = json.loads(leaks_geojson(on_the_equator))["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx([-3, 0], abs=1e-9)
    assert feature["properties"]["position_radius_m"] is None


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "007", "1-2", "1E5"])
def test_a_spreadsheet_is_told_that_a_name_is_text(field, text):
    result = replace(field, site=replace(field.site, name=text))
    assert rows(leaks_csv(result))[0]["survey"].startswith("'")


def test_plain_names_are_left_alone_and_hidden_formulas_are_not():
    assert [as_text(name) for name in ("R-1", "12", "Süd, 2")] == ["R-1", "12", "Süd, 2"]
    assert as_text("pad;=1+1") == "pad;'=1+1"


def test_only_a_table_beyond_ascii_has_a_byte_order_mark(field):
    assert leaks_csv(field).startswith("leak,")
    assert leaks_csv(replace(field, site=replace(field.site, name="Süd"))).startswith("\ufeffleak,")


def test_coverage_rows_follow_the_grid(field):
    limit = field.detection_limit
    table = {(float(row["x_m"]), float(row["y_m"])): row for row in rows(coverage_csv(field.site, limit))}
    assert len(table) == limit.rate.size
    assert float(table[limit.x[7], limit.y[2]]["detection_limit_kg_h"]) == pytest.approx(limit.rate[2, 7])
    assert table[limit.x[-1], limit.y[-1]]["detection_limit_kg_h"] == ""
