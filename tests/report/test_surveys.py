"""How a report shows tracks, known sources, a polygon, a picture and each verdict; and a result in Python."""

import io
import json
from base64 import b64encode
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from pyproj import Geod

from firedrake_leak.cli.answer import describe_result
from firedrake_leak.report import plot_detection_limit, plot_map, wording, write_report
from firedrake_leak.report.shapes import map_geojson
from firedrake_leak.report.tables import days_csv, events_csv
from firedrake_leak.result import Result, Site, SourceRate
from firedrake_leak.result.tracks import MOST_POINTS
from firedrake_leak.survey.records import Building, KnownSource, Picture

RATES = (SourceRate("Pond <b>", 5.0, (4.0, 6.5), 3.0), SourceRate("Vent", 1.1, (0.8, 1.5), 1.0))


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-row, column, :3].astype(int)


@pytest.fixture
def full(field, field_survey):
    """The usual result, on a site that has one of everything. The sensor "Mast" walks, and meets gas at x = 50 m."""
    origin = np.array([field_survey.x[0], field_survey.y[0]])

    def at(*points):
        return tuple(map(tuple, (origin + points).tolist()))

    along = np.linspace(0, 100, 3 * MOST_POINTS)
    ppm = np.random.default_rng(0).normal(2 + along / 500, 0.01) + 4 * (np.arange(len(along)) == len(along) // 2)
    readings = pd.DataFrame({"time": 100 * along, "beam": 3, "ppm": ppm, "x": origin[0] + along, "y": origin[1] + 5})
    Image.fromarray(np.repeat(np.uint8([[[255, 0, 0]], [[0, 0, 255]]]), 32, axis=0)).save(jpeg := io.BytesIO(), "JPEG")
    survey = replace(
        field_survey,
        readings=readings.assign(z=1.5),
        sources=(
            KnownSource("Pond <b>", at((80, 40), (80, 50), (100, 50)), 0.0, 3.0),
            KnownSource("Vent", at((30, 20)), 3.0),
        ),
        buildings=(Building("Shed", at((40, 70), (50, 70), (50, 80)), 4.0),),
        boundary=at((0, 0), (120, 0), (0, 100)),
        picture=Picture(field_survey.x, field_survey.y, b64encode(jpeg.getvalue()).decode()),
    )
    return replace(field, site=Site.of(survey), sources=RATES)


def test_a_thinned_track_keeps_its_peak_and_only_that_is_coloured(full):
    (track,) = full.site.tracks
    assert len(track.x) <= MOST_POINTS
    coloured = np.concatenate([line.get_xdata() for line in plot_map(full).lines if "ppm" in line.get_label()])
    assert coloured - full.site.x[0] == pytest.approx([50], abs=0.02)
    assert wording.instruments(full.site) == "3 beams and 1 moving instrument"


def test_the_picture_lies_north_up_under_both_maps_and_shades_stop_at_the_polygon(full):
    x, y = full.site.x[0], full.site.y[0]
    for ax in (plot_map(full), plot_detection_limit(full)):
        north, south = colour_at(ax, x + 110, y + 90), colour_at(ax, x + 115, y + 25)
        assert north[0] > north[2] + 100 and south[2] > south[0] + 100


def test_places_outside_a_polygon_do_not_count_as_unseen(full, field):
    assert "no leak is detectable" in wording.reach(field.site, field.detection_limit)
    assert "no leak is detectable" not in wording.reach(full.site, full.detection_limit)


def test_the_users_own_drawing_limits_and_labels_stay(field):
    ax, (x, y) = Figure().subplots(), (field.site.x[0], field.site.y[0])
    ax.imshow(np.tile([0.0, 1.0, 0.0], (2, 2, 1)), extent=(x - 50, x + 200, y - 50, y + 150))
    ax.plot([x], [y], label="mine")
    ax.legend()
    ax.set(xlim=(x - 40, x + 190), xlabel="easting")
    plot_map(field, ax=ax)
    assert colour_at(ax, x + 110, y + 55).tolist() == [0, 255, 0]
    assert (ax.get_xlim(), ax.get_xlabel()) == ((x - 40, x + 190), "easting")
    assert ax.get_ylim() == (y - 50, y + 150)
    assert {"mine", "leak"} <= {text.get_text() for text in ax.get_legend().texts}


def test_the_files_tell_of_known_sources_and_can_be_redrawn_from_the_result_alone(full, tmp_path):
    written = write_report(full, tmp_path / "first")
    for path, again in zip(written, write_report(Result.load(tmp_path / "first"), tmp_path / "again"), strict=True):
        assert path.read_bytes() == again.read_bytes()
    page, text = written[0].read_text(encoding="utf-8"), describe_result(full, written)
    assert "Pond &lt;b&gt; exceeds its expected rate" in page and "Pond <b>" not in page
    assert "not shown to be exceeded" in page and "not shown to be exceeded" in text
    rates = pd.read_csv(tmp_path / "first" / "source_rates.csv")
    assert rates[["rate_kg_h", "exceeded"]].to_numpy().tolist() == [[5.0, "yes"], [1.1, "no"]]


def test_the_export_has_true_circles_and_outlines(full):
    features = json.loads(map_geojson(full))["features"]
    shapes = {
        (f["properties"]["kind"], f["properties"]["name"]): shapely.geometry.shape(f["geometry"]) for f in features
    }
    areas = {key: Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for key, shape in shapes.items()}
    expected = {
        ("where a leak lies (95 %)", "leak 2"): np.pi * 9**2,
        ("known source", "Pond <b>"): 100,
        ("building", "Shed"): 50,
        ("search area", "North pad"): 6000,
    }
    assert {key: areas[key] for key in expected} == pytest.approx(expected, rel=0.005)  # positive, so anticlockwise
    assert shapes["where a leak lies (95 %)", "leak 2"].contains(shapes["leak", "leak 2"])
    assert shapes["track", "Mast"].geom_type == "LineString" and ("sensor", "Mast") not in shapes


@pytest.mark.parametrize(
    ("changes", "site", "headline"),
    [
        ({"verdict": "clear"}, {}, "No methane leak found"),
        ({"verdict": "clear", "sources": RATES[1:]}, {}, "No methane leak found beside the known source"),
        ({"verdict": "clear", "sources": RATES[1:]}, {"search": False}, "Vent gives off about 1.1\xa0kg/h"),
        ({"verdict": "cannot tell"}, {}, "This survey cannot tell whether methane is leaking"),
        (
            {"verdict": "unexplained gas"},
            {"past_range": ("Mast",)},
            "Unexplained methane was seen; sensor Mast was past its range",
        ),
    ],
)
def test_the_headline_gives_an_all_clear_only_when_that_is_the_verdict(quiet, changes, site, headline):
    result = replace(quiet, site=replace(quiet.site, **site), **changes)
    assert wording.headline(result) == headline
    assert ("Evidence" in wording.summary(result)) == headline.startswith("No")


def test_a_result_shows_itself_briefly_and_in_a_notebook(full, box):
    assert repr(box).startswith("<Result of 'Box': Two leaks found") and len(repr(full)) < 160
    html = full._repr_html_()
    assert "data:image/png" in html and "The wind hardly turned." in html and "Pond <b>" not in html


@pytest.mark.parametrize("utc", [True, False])
def test_tables_come_as_dataframes_with_real_timestamps(pad, monitored, utc):
    result = monitored(replace(pad[0], utc=utc), pad[1])
    events, days = result.to_frame("events"), result.to_frame("days")
    starts = sorted(round(event.start) for leak in result.leaks for event in leak.events)
    assert events["start"].tolist() == pd.to_datetime(starts, unit="s", utc=utc).tolist()
    assert days["day"][0] == pd.Timestamp(result.monitoring.days[0].start, unit="s")
    assert days["mass_kg"].sum() == pytest.approx(result.monitoring.mass)
    for frame, text in ((events, events_csv(result)), (days, days_csv(result))):
        assert ",".join(frame) == text.splitlines()[0]
    assert replace(result, leaks=()).to_frame("events")["start"].dt.year.empty


def test_a_table_that_a_result_lacks_is_refused(field):
    assert field.to_frame()["rate_kg_h"].tolist() == [1.42, 0.4]
    with pytest.raises(ValueError, match="steady survey"):
        field.to_frame("events")
    with pytest.raises(ValueError, match="the choices are 'leaks'"):
        field.to_frame("leak")
