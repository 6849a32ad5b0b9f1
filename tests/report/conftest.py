"""Made-up results: the report must draw whatever it is given, so none comes from an inversion."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.result import Alternative, DetectionLimit, Fit, Leak, Parameter, Result, Site
from firedrake_leak.survey import FieldSurvey

EAST, NORTH = 609_000.0, 5_666_000.0  # in UTM zone 30 north
MAY_2024 = 1_714_557_600.0  # the 1st, 10:00 UTC


def make_field_survey():
    """Three beams and a point sensor, under a wind from the south-west."""
    rng = np.random.default_rng(0)
    ends = np.array([[10, 90, 2], [60, 95, 2], [110, 70, 2], [90, 20, 2]]) + np.array([EAST, NORTH, 0])
    starts = np.array([[EAST + 10, NORTH, 2]] * 3 + [ends[3]])
    east, north = rng.normal(2.5, 1, (2, 500))
    return FieldSurvey(
        name="North pad",
        beam_names=("West", "Middle", "East", "Mast"),
        starts=starts,
        ends=ends,
        x=(EAST, EAST + 120),
        y=(NORTH, NORTH + 100),
        readings=pd.DataFrame(columns=["time", "beam", "ppm"]),
        wind=pd.DataFrame({"time": MAY_2024 + np.arange(500.0), "east": east, "north": north}),
        reading_interval=60,
        wind_interval=1,
        height=0.5,
        utc=True,
        crs="EPSG:32630",
        left_out={"wind records with impossible speeds": 1234},
        notes=("No pressure was given, so 101,325 Pa is taken.",),
    )


def make_field_result():
    """Two leaks and another explanation, from two hours of readings three days apart."""
    survey, rng = make_field_survey(), np.random.default_rng(1)
    times = MAY_2024 + 60.0 * np.append(np.arange(60), 3 * 24 * 60 + np.arange(60))
    modelled = 2 + np.sin(np.arange(120)[:, None] / [5, 7, 11, 13]).clip(0) ** 2 * [0.2, 3, 1, 0.5]
    x, y = np.linspace(*survey.x, 25), np.linspace(*survey.y, 21)
    rate = 0.03 * np.exp(np.hypot(*np.meshgrid(x - EAST - 20, y - NORTH - 30)) / 25)
    rate[-3:, -5:] = np.nan
    return Result.of(
        survey,
        leaks=(Leak(EAST + 14, NORTH + 60, 1.42, (0.98, 2.07), 2.6), Leak(EAST + 70, NORTH + 25, 0.4, (0.1, 0.8), 9.0)),
        total_rate_interval=(1.3, 2.6),
        alternatives=(Alternative((Leak(EAST + 18, NORTH + 48, 1.9),), 0.2, "One larger leak, further upwind."),),
        parameters={"vertical spreading length": Parameter(0.18, "m", (0.12, 0.25))},
        warnings=("The wind hardly turned.",),
        settings={"method": "newton", "cell_size": 2.5},
        fit=Fit(times, modelled * rng.normal(1, 0.05, modelled.shape), modelled),
        detection_limit=DetectionLimit(x, y, rate, "For a leak that runs throughout."),
    )


def make_box_result():
    """160 beams from four lasers to forty mirrors."""
    along = np.arange(1, 11) / 22
    mirrors = [point for s in along for point in ((s, 0), (s, 0.5), (0, s), (0.5, s))]
    starts = np.repeat([(0.1, 0.1), (0.1, 0.4), (0.4, 0.1), (0.4, 0.4)], 40, axis=0)
    names = tuple(f"B{i:03}" for i in range(160))
    site = Site(
        kind="box", name="Box", beam_names=names, starts=starts, ends=np.tile(mirrors, (4, 1)), x=(0, 0.5), y=(0, 0.5)
    )
    rng, times = np.random.default_rng(2), np.linspace(0.02, 1, 50)
    modelled = np.outer(1 - np.exp(-3 * times), rng.uniform(0, 0.1, 160))
    return Result(
        site=site,
        leaks=(Leak(0.1, 0.3, 0.08, (0.0791, 0.0812), 0.0006), Leak(0.4, 0.25, 0.05, (0.049, 0.051), 0.0008)),
        total_rate_interval=(0.128, 0.132),
        diffusivity=0.0101,
        wind=(0.43, 0.25),
        fit=Fit(times, modelled + rng.normal(0, 5e-4, modelled.shape), modelled),
    )


def make_quiet_result():
    """No leak, on a local grid."""
    result = make_field_result()
    site = replace(result.site, crs=None)
    return replace(result, site=site, leaks=(), total_rate_interval=None, alternatives=(), warnings=())


field_survey = pytest.fixture(make_field_survey, name="field_survey")
field = pytest.fixture(make_field_result, name="field")
box = pytest.fixture(make_box_result, name="box")
quiet = pytest.fixture(make_quiet_result, name="quiet")
