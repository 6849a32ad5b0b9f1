"""The plots show the result's own numbers, in the right places."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.text import Text

from firedrake_leak.report import plot_detection_limit, plot_fit, plot_map, plot_wind_rose
from firedrake_leak.report.charts import rose_shares
from firedrake_leak.result import Leak, WindRecord
from firedrake_leak.survey.records import Equipment


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-row, column] / 255


def test_all_plots_draw_on_the_users_axes_and_add_none(field):
    figure = Figure()
    axes = figure.subplots(2, 2).ravel()
    plots = [plot_map, plot_detection_limit, plot_wind_rose, lambda result, ax: plot_fit(result, "Mast", ax)]
    for plot, ax in zip(plots, axes, strict=True):
        assert plot(field, ax=ax) is ax
        assert ax.has_data()
    assert figure.axes == list(axes)


def test_the_map_has_each_leaks_circle_and_a_true_scale_bar(field):
    ax = plot_map(field)
    circles = [(*patch.center, patch.radius) for patch in ax.patches if isinstance(patch, Circle)]
    assert circles == [(leak.x, leak.y, leak.position_radius) for leak in field.leaks]

    (bar,) = (line for line in ax.lines if line.get_marker() == "|")
    ends = (bar.get_transform() - ax.transData).transform(bar.get_xydata())
    assert f"{np.ptp(ends[:, 0]):.6g}\xa0m" in [text.get_text() for text in ax.texts]


def test_equipment_is_drawn_and_named_and_a_failed_fit_is_marked(field):
    tank = Equipment("Tank", field.site.x[0] + 60, field.site.y[0] + 10, np.nan, 5)
    result = replace(field, site=replace(field.site, equipment=(tank,)), failed_checks=("No fit.",))
    for ax in (plot_detection_limit(result), plot_map(result)):
        assert (tank.x, tank.y, 5) in [(*each.center, each.radius) for each in ax.patches if isinstance(each, Circle)]
        assert "Tank" in [text.get_text() for text in ax.texts]
    assert any("do not rely" in text.get_text() for text in ax.texts)


def test_labels_of_close_leaks_do_not_cover_each_other(box):
    ax = plot_map(replace(box, leaks=tuple(Leak(0.25 + 0.004 * i, 0.25, 0.1) for i in range(3))))
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_text().endswith(": 0.100")]
    assert len(boxes) == 3
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_detection_limits_shades_agree_with_its_legend(field):
    limit, ax = field.detection_limit, plot_detection_limit(field)
    legend = ax.get_legend()
    keys = {text.get_text(): key for text, key in zip(legend.texts, legend.legend_handles, strict=True)}
    assert 0.2 < limit.rate[5, 15] < 0.5
    for (j, i), name in {(5, 15): "0.2 to 0.5\xa0kg/h", (-2, -2): "larger, or none"}.items():
        assert colour_at(ax, limit.x[i], limit.y[j]) == pytest.approx(keys[name].get_facecolor(), abs=0.01)


def test_the_fit_shows_the_named_beam(field):
    measured, modelled = (line.get_ydata() for line in plot_fit(field, "East").lines)
    np.testing.assert_array_equal(measured[np.isfinite(measured)], field.fit.measured[:, 2])
    np.testing.assert_array_equal(modelled[np.isfinite(modelled)], field.fit.modelled[:, 2])


@pytest.mark.parametrize(
    ("east", "north", "sector"), [(0, -3, 0), (0.05, -3, 0), (-0.05, -3, 0), (-3, 0, 4), (0, 3, 8), (3, 0, 12)]
)
def test_the_rose_shows_where_the_wind_comes_from(east, north, sector):
    shares = rose_shares(WindRecord(np.array([east, 0.0]), np.array([north, 0.0])))
    assert shares[2, sector] == shares.sum() == 50


def test_what_a_result_lacks_is_refused(box):
    with pytest.raises(ValueError, match="no detection limit"):
        plot_detection_limit(box)
    with pytest.raises(ValueError, match="no wind record"):
        plot_wind_rose(box)
    with pytest.raises(ValueError, match="no beam is named 'b1'; there are B000, B001"):
        plot_fit(box, "b1")
