"""The page, as a browser would parse it."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from firedrake_leak.cli.answer import describe_result
from firedrake_leak.report import write_report
from firedrake_leak.report.pages import report_page
from firedrake_leak.result import Alternative, Fit, Leak, Parameter, Signal, WindRecord
from firedrake_leak.survey.records import Equipment

AWKWARD = '<script>alert("x")</script> & $\\nosuch{$ {{ 7 * 7 }} 北区'


class Page(HTMLParser):
    """A page's tags with their attributes, and its text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.pieces.append(data)

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


def page_of(result):
    return Page(report_page(result, site_map=b""))


def test_the_answer_comes_first_and_the_rest_in_order(field):
    text = page_of(field).text
    parts = [
        "3 beams and 1 point sensor · 480 values fitted · 1 May 2024 10:00 to 4 May 2024 10:59 UTC",
        "Two methane leaks found, with about 1.8 kg/h in all",
        "within 2.6 m of x = 609014.0 m, y = 5666060.0 m, a point 4 m east of beam West",
        "about 16 tonnes",
        "The wind hardly turned.",
        "1.4 0.98 to 2.1",
        "Explanation A: 1 leak, with a probability of 20 %",
        "What could have been missed",
        "Measured and modelled readings",
        "most often from the south-west",
        "wind records with impossible speeds 1,234",
        "vertical spreading length 0.18 0.12 to 0.25 m",
        "method newton",
        f"firedrake-leak {field.versions['firedrake-leak']}",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def terminal_of(result):
    return " ".join(describe_result(result, [Path("report.html")]).split())


both = pytest.mark.parametrize("text_of", [terminal_of, lambda result: page_of(result).text], ids=["terminal", "page"])


@both
def test_failed_checks_come_before_everything_and_void_the_confidence(field, text_of):
    text = text_of(replace(field, failed_checks=("Peaks are unexplained.",)))
    assert text.index("do not rely") < text.index("Peaks are unexplained.") < text.index("Two methane leaks")
    assert "kg/h, with 95 % confidence" not in text and "do not rely" not in text_of(field)


@both
def test_signals_stand_apart_with_their_advice_given_once(quiet, text_of):
    quirks = [Signal("sensor", f"S{n} reads high.", "Calibrate it.") for n in range(40)]
    text = text_of(replace(quiet, signals=(Signal("off site", "Gas comes from the west.", "Look there."), *quirks)))
    parts = ["No methane leak found", "not counted as a leak", "from the west.", "Look there.", "S0 reads", "Calibrate"]
    assert sorted(parts, key=text.index) == parts and text.count("Calibrate it.") == 1


@both
@pytest.mark.parametrize(
    ("interval", "words"), [((0.02, 3), "0.020 or more"), ((0.02, np.inf), "0.020 or more"), ((0, 3), "up to 3.0")]
)
def test_a_rate_that_is_not_quantified_is_never_stated(field, text_of, interval, words):
    leak = replace(field.leaks[0], rate=0.777, rate_interval=interval)
    text = text_of(replace(field, leaks=(leak,), total_rate_interval=interval))
    assert f"not quantified {words}" in text and "0.78" not in text and "0.777" not in text


@both
def test_heights_equipment_and_the_source_of_stability_are_given(field, text_of):
    site = replace(field.site, height_range=(0.3, 5), equipment=(Equipment("Tank", 0, 0, 3, 5),))
    leaks = (
        replace(field.leaks[0], height=3.1, height_interval=(2, 4.2), equipment="Tank", equipment_probability=1.0),
        replace(field.leaks[1], height=2, height_interval=(0.4, 5)),
    )
    text = text_of(replace(field, site=site, leaks=leaks, settings={"stability": "from the sun"}))
    for words in ("Tank (over 99 % likely)", "height 3.1 m (2.0 to 4.2 m)", "none of the listed equipment"):
        assert words in text
    assert "height not known (0.4 to 5.0 m)" in text and "Stability: from the sun." in text


@pytest.mark.parametrize(("times", "shown", "folded"), [(21, 21, 0), (200, 12, 273)])
def test_hundreds_of_sensors_get_few_charts(field, times, shown, folded):
    rng = np.random.default_rng(0)
    points, values = rng.uniform(size=(273, 3)), np.outer(rng.uniform(size=times), np.arange(273))
    site = replace(field.site, beam_names=tuple(f"S{n}" for n in range(273)), starts=points, ends=points)
    fit = Fit(field.fit.times[0] + 600.0 * np.arange(times), values, values)
    html = report_page(replace(field, site=site, fit=fit, detection_limit=None), site_map=b"")
    before, _, after = html.partition("<details>")
    assert (before.count("<svg"), after.count("<svg")) == (shown, folded) and len(html) < 1e6
    assert not folded or ('title="S272"' in before and 'title="S100"' not in before)


def test_the_page_needs_nothing_outside_itself(field):
    html = report_page(field, site_map=b"")
    links = [value for _, attributes in Page(html).tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) == 3
    assert all(link.startswith("data:image/png;base64,") for link in links)
    assert "url(" not in html
    assert "@import" not in html


def test_a_box_has_a_chart_for_each_beam_and_no_units(box):
    page = page_of(box)
    assert page.count("svg") == 160
    assert "0.0800 0.0791 to 0.0812 0.1000 0.3000" in page.text
    assert "diffusivity 0.0101" in page.text
    assert "kg/h" not in page.text
    assert "ppm" not in page.text


def test_no_leak_is_a_normal_answer_that_says_what_could_be_missed(quiet):
    text = page_of(quiet).text
    assert "No methane leak found" in text
    assert "is detectable in half of the search area" in text
    assert "Rate" not in text


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(field, tmp_path):
    site = replace(field.site, name=AWKWARD, gas=AWKWARD, beam_names=tuple(AWKWARD + end for end in "1234"))
    result = replace(
        field,
        site=replace(site, equipment=(Equipment(AWKWARD, site.x[0], site.y[0], np.nan, 3),)),
        notes=(AWKWARD,),
        warnings=(AWKWARD,),
        failed_checks=(AWKWARD,),
        signals=(Signal("sensor", AWKWARD, AWKWARD),),
        leaks=(replace(field.leaks[0], equipment=AWKWARD),),
        left_out={AWKWARD: 1},
        settings={AWKWARD: [AWKWARD]},
        parameters={AWKWARD: Parameter(1.0, AWKWARD)},
        alternatives=(Alternative((), note=AWKWARD),),
    )
    page = Page(write_report(result, tmp_path)[0].read_text(encoding="utf-8"))
    assert page.count("script") == 0
    assert f"Leak survey report {AWKWARD} 3 beams" in page.text
    assert ("span", {"class": "name", "title": AWKWARD + "1"}) in page.tags


@pytest.mark.filterwarnings("error")
def test_a_result_with_little_in_it_shows_no_false_number(field, tmp_path):
    one_reading = np.array([[2.0, np.nan, np.nan, np.nan]])
    result = replace(
        field,
        leaks=(Leak(field.leaks[0].x, field.leaks[0].y, 1.0, (0.2, np.inf), np.inf),),
        total_rate_interval=None,
        site=replace(field.site, wind_record=WindRecord(np.zeros(3), np.zeros(3))),
        fit=Fit(field.fit.times[:1], one_reading, one_reading),
        detection_limit=replace(field.detection_limit, rate=np.nan * field.detection_limit.rate),
    )
    text = Page(write_report(result, tmp_path)[0].read_text(encoding="utf-8")).text
    assert "not quantified 0.20 or more" in text and "at least 0.20 kg/h" in text and "tonnes" not in text
    assert "In 100 % of the search area, no leak is detectable." in text
    assert text.count("no readings") == 3
    assert not {"nan", "inf", "None"} & set(text.split())
