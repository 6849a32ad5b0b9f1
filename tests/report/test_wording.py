from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.report import numbers, oversight, wording
from firedrake_leak.result import DetectionLimit, Leak
from firedrake_leak.result.oversight import Repair, Revision
from firedrake_leak.survey.records import Building


@pytest.mark.parametrize(
    ("value", "text"),
    [(1.36, "1.4"), (0.0996, "0.10"), (12345.6, "12,346"), (-0.5, "-0.50"), (3e-9, "3.0e-09"), (np.nan, "not known")],
)
def test_figures_have_two_digits(value, text):
    assert numbers.figure(value) == text


def test_a_narrow_interval_gets_the_digits_that_tell_its_ends_apart():
    assert numbers.span((0.9, 2.13)) == "0.90 to 2.1"
    assert numbers.span((0.07996, 0.08004)) == "0.079960 to 0.080040"


def test_landmarks(field):
    east, north = field.site.x[0], field.site.y[0]
    places = {(7, 50): "3 m west of beam West", (10.2, 50): "at beam West", (93, 16): "5 m south-east of sensor Mast"}
    for (x, y), words in places.items():
        assert wording.landmark(field.site, Leak(east + x, north + y, 1)).replace("\xa0", " ") == words


def test_a_building_is_the_landmark_if_it_is_nearer_than_any_instrument(field):
    east, north = field.site.x[0], field.site.y[0]
    corners = tuple((east + x, north + y) for x, y in [(30, 40), (40, 40), (40, 60), (30, 60)])
    site = replace(field.site, buildings=(Building("Shed", corners, 4.0),))
    places = {(26, 50): "4 m west of the building “Shed”", (35, 50): "at the building “Shed”"}
    for (x, y), words in (places | {(7, 50): "3 m west of beam West"}).items():
        assert wording.landmark(site, Leak(east + x, north + y, 1)).replace("\xa0", " ") == words


@pytest.mark.parametrize(("x", "unseen"), [([1, 3, 5, 7, 9], 20), ([0, 1, 2, 4, 8], 35)])
def test_the_reach_goes_by_area_and_places_out_of_sight_count_against_it(field, x, unseen):
    rate = np.array([[1, 2, 3, 4, 5], [6, 7, 8, np.nan, np.nan]])
    limit = DetectionLimit(np.array(x), np.array([1, 3]), rate)
    assert wording.reach(replace(field.site, x=(0, 10), y=(0, 4)), limit).replace("\xa0", " ") == (
        "A leak of 5.0 kg/h is detectable in half of the search area. "
        f"In {unseen} % of the search area, no leak is detectable."
    )


def test_the_detection_limit_is_doubted_if_the_model_does_not_fit(field):
    sound = replace(field, failed_checks=(), verdict="leaks")
    assert "much larger leak" not in wording.could_be_missed(sound, field.detection_limit)
    for result in (replace(sound, failed_checks=("It is not steady.",)), replace(sound, verdict="unexplained gas")):
        assert "much larger leak" in wording.could_be_missed(result, field.detection_limit)


def test_a_repair_says_since_when_for_how_long_under_what_rate_and_by_which_sensors(field):
    evidence = Repair(1, 1717347600.0, 1717450200.0, 9.5 * 3600, 0.12, ("S3", "S4"))
    assert oversight.repair(replace(field.site, timezone="UTC"), evidence).replace("\xa0", " ") == (
        "Stopped since 2 Jun 17:00. Watched for 9.5 h since then, most recently on 3 Jun 21:30. "
        "The readings of S3, S4 put it under 0.12 kg/h."
    )
    assert "not yet confirmed" in oversight.repair(field.site, replace(evidence, limit=None))


def test_a_revision_is_shown_on_the_site_s_clock(field):
    site, run = replace(field.site, timezone="Europe/Paris"), "2024-06-03T05:00:12+00:00"
    mass, end = oversight.revision_rows(
        site,
        [
            Revision(run, "event 2", "end", "still flowing", "2024-06-02T13:00:00+00:00", ""),
            Revision(run, "day 2024-06-02", "mass_kg", "59.6882", "withdrawn", ""),
        ],
    )
    assert (end["Run (UTC)"], end["Was"], end["Became"]) == ("2024-06-03 05:00", "still flowing", "2 Jun 2024 15:00")
    assert (mass["Of"], mass["Was"], mass["Became"]) == ("day 2024-06-02: mass (kg)", "59.7", "withdrawn")


def test_the_headline_names_the_gas_if_there_is_one(field, box):
    one = replace(field, leaks=field.leaks[:1], site=replace(field.site, gas="NH3"))
    assert wording.headline(one) == "One ammonia leak found, at about 1.4\xa0kg/h"
    assert wording.headline(replace(box, leaks=())) == "No leak found"
