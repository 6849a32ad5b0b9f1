"""The report's sentences."""

from __future__ import annotations

import math
from string import ascii_uppercase

import numpy as np

from ..result import DetectionLimit, Fit, Leak, Parameter, Result, Site, WindRecord
from ..survey.gases import GASES
from .geometry import COMPASS, area_shares, compass_point, is_sensor, nearest_beam, sector
from .numbers import coordinate, counted, estimate, figure, is_known, length_unit, moment, rate_unit, span

SMALL_NUMBERS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
TONNES_A_YEAR = 365.25 * 24 / 1000  # from 1 kg/h
UNDER_A_BEAM = 0.5  # m; any closer, and the distance would round to nothing


def gas_name(site: Site) -> str:
    """The gas's common name, or what the user called it."""
    return GASES[site.gas].name if site.gas in GASES else site.gas or ""


def headline(result: Result) -> str:
    """The answer in one sentence."""
    count = len(result.leaks)
    number = SMALL_NUMBERS[count] if count < len(SMALL_NUMBERS) else str(count)
    found = " ".join(filter(None, [number, gas_name(result.site), "leaks" if count > 1 else "leak", "found"]))
    if count == 0:
        return found
    total = estimate(result.total_rate, result.total_rate_interval) + rate_unit(result.site)
    amount = f"about {total}" if result.site.kind == "field" else f"a rate of {total}"
    return f"{found}, with {amount} in all" if count > 1 else f"{found}, at {amount}"


def summary(result: Result) -> dict[str, str]:
    """What the headline leaves out, under the question that each part answers."""
    if result.leaks:
        answers = {"Where": _where_to_look(result), "How much": " ".join(_how_much(result))}
    else:
        answers = {"Evidence": "The readings give no good reason to think that gas escapes in the search area."}
    if result.alternatives:
        answers["In doubt"] = "Other explanations fit the readings about as well. They are listed below the map."
    if result.detection_limit is not None:
        answers["Could be missed"] = reach(result.site, result.detection_limit)
    elif not result.leaks:
        answers["Could be missed"] = "A leak that is small, or whose gas never crossed a beam."
    return {question: answer for question, answer in answers.items() if answer}


def _where_to_look(result: Result) -> str:
    site, leak = result.site, result.leaks[0]
    subject = "The largest" if len(result.leaks) > 1 else "It"
    near = f"within {figure(leak.position_radius)}{length_unit(site)} of" if is_known(leak.position_radius) else "near"
    x, y = (coordinate(value, site) + length_unit(site) for value in (leak.x, leak.y))
    by_beam = f", a point {landmark(site, leak)}" if site.kind == "field" else ""
    return f"{subject} lies {near} x\xa0=\xa0{x}, y\xa0=\xa0{y}{by_beam}."


def _how_much(result: Result) -> list[str]:
    sentences = []
    if is_known(result.total_rate_interval):
        rate = "total rate" if len(result.leaks) > 1 else "rate"
        sentences.append(
            f"The {rate} is {span(result.total_rate_interval)}{rate_unit(result.site)}, with 95\xa0% confidence."
        )
    if result.site.kind == "field":
        sentences.append(f"Kept up for a year, that is about {figure(result.total_rate * TONNES_A_YEAR)} tonnes.")
    return sentences


def landmark(site: Site, leak: Leak) -> str:
    """A leak's place as someone on the site would pace it out, such as "4 m east of beam R6"."""
    beam, east, north = nearest_beam(site, leak)
    name = f"{'sensor' if is_sensor(site)[beam] else 'beam'} {site.beam_names[beam]}"
    distance = math.hypot(east, north)
    return f"at {name}" if distance <= UNDER_A_BEAM else f"{distance:.0f}\xa0m {compass_point(east, north)} of {name}"


def on_the_globe(site: Site, leak: Leak) -> str:
    """Latitude and longitude to a decimetre, in a form that map applications take."""
    position = site.position(leak)
    latitude, longitude = position["latitude"], position["longitude"]
    return f"{abs(latitude):.6f}°\xa0{'NS'[latitude < 0]}, {abs(longitude):.6f}°\xa0{'EW'[longitude < 0]}"


def letter(index: int) -> str:
    """What the map and the page call another explanation."""
    return ascii_uppercase[index % len(ascii_uppercase)]


def fitted(result: Result) -> dict[str, Parameter]:
    """All that was fitted beside the leaks. A box's diffusivity and wind are added unless they are there already."""
    box = {"diffusivity": result.diffusivity, **dict(zip(("wind, x", "wind, y"), result.wind or (), strict=False))}
    listed = {parameter.value for parameter in result.parameters.values()}
    return {name: Parameter(x) for name, x in box.items() if x is not None and x not in listed} | result.parameters


def reach(site: Site, limit: DetectionLimit) -> str:
    """How small a leak the survey detects, and in how much of the search area."""
    order = np.argsort(limit.rate, axis=None)  # NaN comes last
    rates, shares = limit.rate.ravel()[order], area_shares(site, limit).ravel()[order]
    half, most = rates[np.searchsorted(shares.cumsum().round(9), [0.5, 0.9])]
    sentences, unit = [], rate_unit(site)
    if is_known(half):
        wider = f", and one of {figure(most)}{unit} in nine tenths of it" if is_known(most) else ""
        sentences.append(f"A leak of {figure(half)}{unit} is detectable in half of the search area{wider}.")
    if unseen := shares[~np.isfinite(rates)].sum():
        sentences.append(f"In {math.ceil(round(100 * unseen, 6))}\xa0% of the search area, no leak is detectable.")
    return " ".join(sentences)


def instruments(site: Site) -> str:
    """How many beams and point sensors there are."""
    sensors = int(is_sensor(site).sum())
    counts = {"beam": len(site.beam_names) - sensors, "point sensor": sensors}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def period(site: Site, fit: Fit) -> str:
    """From when to when the readings run."""
    clock = "" if site.kind != "field" else " UTC" if site.utc else ", by the logger's clock"
    first, last = (moment(time, site, year=True) for time in fit.times[[0, -1]])
    same_day = first.rpartition(" ")[0] + " "
    return f"{first} to {last.removeprefix(same_day)}{clock}"


def fit_quality(site: Site, fit: Fit) -> str:
    """The size of the misfit, beside that of the signal."""
    measured = np.ma.masked_invalid(fit.measured)
    misfit, spread = (
        figure(math.sqrt(np.ma.masked_invalid(difference**2).mean())) + ("\xa0ppm" if site.kind == "field" else "")
        for difference in (measured - fit.modelled, measured - measured.mean(axis=0))
    )
    return (
        f"The model misses the readings by {misfit}; they vary by {spread} about each beam's mean (root mean square)."
    )


def wind_summary(wind: WindRecord) -> str:
    """The mean speed, and where the wind mostly came from."""
    speed = np.hypot(wind.east, wind.north)
    if not speed.any():
        return "The air was still."
    counts = np.bincount(sector(-wind.east, -wind.north, len(COMPASS))[speed > 0])
    return (
        f"The wind blew at {figure(speed.mean())}\xa0m/s on average, most often from the {COMPASS[counts.argmax()]} "
        f"({100 * counts.max() / len(speed):.0f}\xa0% of the time)."
    )
