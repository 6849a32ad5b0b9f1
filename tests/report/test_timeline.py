import re

import numpy as np
import pytest

from firedrake_leak.report.panels import SIZE, charts
from firedrake_leak.report.timeline import Timeline
from firedrake_leak.result import Fit


def test_a_gap_of_days_is_cut_out_labelled_and_not_drawn_across(field):
    timeline = Timeline(field.fit)
    ((start, end),) = timeline.pauses
    assert 0.48 < start < end < 0.52
    assert (end, field.fit.times[60]) in timeline.ticks()
    assert np.flatnonzero(np.isnan(timeline.series(0)[2])).tolist() == [60]


def test_beams_that_are_read_in_turn_have_unbroken_lines():
    values = np.where(np.arange(300)[:, None] % 30 == np.arange(30), 1.0, np.nan)
    timeline = Timeline(Fit(np.arange(300.0), values, values))
    assert len(timeline.pauses) == 0
    assert timeline.series(7)[2].tolist() == [1.0] * 10


def test_a_long_record_is_averaged():
    times = np.arange(100_000.0)
    ramp = np.linspace(0, 1, len(times))[:, None]
    positions, measured, _ = Timeline(Fit(times, ramp + (-1) ** times[:, None], ramp)).series(0, most=100)
    assert len(positions) == 100
    assert measured == pytest.approx(positions, abs=2e-3)


def test_a_panel_has_a_dot_for_each_reading_with_the_largest_on_top(field):
    panel, readings = charts(field.site, field.fit)[0].beams[1], field.fit.measured[:, 1]
    down = np.array(re.findall(r"M\d+ (\d+)h0", panel.measured), dtype=float)
    low, high = float(panel.low), float(panel.high)
    assert high - down / SIZE * (high - low) == pytest.approx(readings, abs=0.06)  # the labels have two digits
