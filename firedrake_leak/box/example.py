"""Simulated box surveys, in the layout of Dang and Valkonen's experiments."""

from dataclasses import replace

import numpy as np
from firedrake import COMM_SELF
from pyadjoint import stop_annotating

from ..result import Leak
from ..survey.records import BoxSurvey
from .model import BoxModel, Estimate

WIDTH, NODES = 0.5, (32, 32)
TRUE_NODES = (102, 102)  # finer than the meshes that invert the readings, and with no inner vertex in common
RATES, APART, FROM_WALLS = (0.03, 0.15), 0.07, 0.06
NOISE, DIFFUSIVITY_ERROR, WIND_ERROR = 0.01, 0.02, 0.2  # as shares of the readings, the diffusivity and the speed


def example_box(seed: int = 0) -> tuple[BoxSurvey, list[Leak]]:
    """A survey of three leaks, and those leaks."""
    survey, truth = random_box(seed, 3)
    return survey, [Leak(x, y, rate) for x, y, rate in np.c_[truth.points, truth.rates].tolist()]


@stop_annotating()
def random_box(seed: int, leaks: int) -> tuple[BoxSurvey, Estimate]:
    """A survey with random leaks, wind, diffusivity and noise, and the truth behind it."""
    rng = np.random.default_rng(seed)
    diffusivity, speed, angle = rng.uniform(0.01, 0.02), rng.uniform(0.1, 0.5), rng.uniform(0, 2 * np.pi)
    air = np.array([diffusivity, speed * np.cos(angle), speed * np.sin(angle)])
    truth = Estimate(_scatter(rng, leaks), rng.uniform(*RATES, leaks).round(3), air)
    deviations = np.array([DIFFUSIVITY_ERROR * diffusivity, WIND_ERROR * speed, WIND_ERROR * speed]).round(5)
    measured = rng.normal(air, deviations).round(5).tolist()

    starts, ends = _layout()
    times = np.arange(1, 51) / 50
    survey = BoxSurvey(
        name="Example box",
        beam_names=tuple(f"B{i:03d}" for i in range(len(starts))),
        starts=starts,
        ends=ends,
        x=(0.0, WIDTH),
        y=(0.0, WIDTH),
        times=times,
        readings=np.zeros((len(times), len(starts))),
        nodes=NODES,
        zero_on=("left", "right"),
        diffusivity=measured[0],
        diffusivity_sd=float(deviations[0]),
        wind=(measured[1], measured[2]),
        wind_sd=float(deviations[1]),
    )
    exact = BoxModel(survey, TRUE_NODES, COMM_SELF).approximate(truth, dt=times[0] / 3)
    noise = NOISE * (np.sqrt(np.mean(exact**2)) or 0.05)  # with no leak, what a typical one would bring
    return replace(survey, readings=rng.normal(exact, noise).round(7)), truth


def _layout() -> tuple[np.ndarray, np.ndarray]:
    """Four lasers, each aimed at ten mirrors on each wall."""
    lasers = [(x, y) for x in (0.1, 0.4) for y in (0.1, 0.4)]
    along = (WIDTH * np.arange(1, 11) / 11).round(6)
    mirrors = [point for wall in (0.0, WIDTH) for s in along for point in ((s, wall), (wall, s))]
    return np.repeat(lasers, len(mirrors), axis=0), np.tile(mirrors, (len(lasers), 1))


def _scatter(rng: np.random.Generator, count: int) -> np.ndarray:
    points = np.zeros((0, 2))
    while len(points) < count:
        point = rng.uniform(FROM_WALLS, WIDTH - FROM_WALLS, 2).round(4)
        if (np.linalg.norm(points - point, axis=1) >= APART).all():
            points = np.vstack([points, point])
    return points
