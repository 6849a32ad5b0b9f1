"""The report's sentences."""

import math
from string import ascii_uppercase

import numpy as np

from ..arrays import Range
from ..result import DetectionLimit, Fit, Leak, Parameter, Result, Site, WindRecord, is_quantified
from ..result.records import UNQUANTIFIED
from ..survey.gases import GASES
from . import sources
from .geometry import (
    COMPASS,
    area_shares,
    compass_point,
    is_moving,
    is_sensor,
    is_standing,
    nearest_beam,
    nearest_wall,
    sector,
)
from .numbers import (
    KG,
    amount,
    coordinate,
    counted,
    duration,
    figure,
    is_known,
    length_unit,
    percent,
    rate_unit,
    span,
    times,
)

SMALL_NUMBERS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
TONNES_A_YEAR = 365.25 * 24 / 1000  # from 1 kg/h
UNDER_A_BEAM = 0.5  # m; any closer, and the distance would round to nothing
WHOLE_RANGE = 0.9  # of the heights sought: a 95 % interval that spans this much says nothing new
SUREST = 0.999  # a probability that was rounded to 1 is still no certainty
MISFIT = "The model does not fit these readings, so do not rely on the answer below"
NOT_LEAKS = "Seen, but not counted as a leak"


def gas_name(site: Site) -> str:
    """The gas's common name, or what the user called it."""
    return GASES[site.gas].name if site.gas in GASES else site.gas or ""


def leaks_in_words(site: Site, count: int) -> str:
    """Such as "Two methane leaks"."""
    number = SMALL_NUMBERS[count] if count < len(SMALL_NUMBERS) else str(count)
    return " ".join(filter(None, [number, gas_name(site), "leaks" if count > 1 else "leak"]))


def numbered(result: Result) -> dict[int, Leak]:
    """The leaks under the numbers that maps and tables give them. Monitored ones go by their ids, most gas first."""
    leaks = sorted(result.leaks, key=lambda leak: -leak.mass)
    return {number if leak.id is None else leak.id: leak for number, leak in enumerate(leaks, 1)}


def total_interval(result: Result) -> Range | None:
    """That of the total rate. If none is given and some leak is not quantified, all that is known is a lower bound."""
    intervals = [leak.rate_interval for leak in result.leaks]
    if result.total_rate_interval or all(map(is_quantified, intervals)):
        return result.total_rate_interval
    return sum(interval[0] for interval in intervals if interval), math.inf


def headline(result: Result) -> str:
    """The answer in one sentence, with what no reader may miss: an exceeded rate, and a sensor past its range."""
    clauses = [finding(result)]
    if not result.monitoring:
        clauses += [sources.exceeded(result), _past_range(result.site)]
    return "; ".join(filter(None, clauses))


def finding(result: Result) -> str:
    """What was found, in a few words. It speaks of no leak only where that is the verdict."""
    if result.leaks or result.monitoring:
        return _leaks_found(result)
    gas = gas_name(result.site) or "gas"
    if result.verdict == "unexplained gas":
        return f"Unexplained {gas} was seen"
    if result.verdict == "cannot tell" and not result.site.search:
        return "This survey cannot tell the known sources' rates"
    if result.verdict == "cannot tell":
        return f"This survey cannot tell whether {gas} is leaking"
    if not result.site.search:
        return sources.headline(result)
    return _leaks_found(result) + (
        f" beside the known source{'s' * (len(result.sources) > 1)}" if result.sources else ""
    )


def _past_range(site: Site) -> str:
    if len(site.past_range) == 1:
        return f"sensor {site.past_range[0]} was past its range"
    return f"each of {len(site.past_range)} sensors was past its range" if site.past_range else ""


def _leaks_found(result: Result) -> str:
    site, count, interval = result.site, len(result.leaks), total_interval(result)
    found = f"{leaks_in_words(site, count)} found"
    if count == 0:
        return found
    if record := result.monitoring:
        return f"{leaks_in_words(site, count)} gave off {amount(record.mass, record.mass_interval, KG)}"
    total = amount(result.total_rate, interval, rate_unit(site))
    if interval and not is_quantified(interval):
        return f"{found}, not quantified" + (f": {total}{' in all' if count > 1 else ''}" if interval[0] > 0 else "")
    total = total if site.kind == "field" else total.replace("about", "a rate of")
    return f"{found}, with {total} in all" if count > 1 else f"{found}, at {total}"


def summary(result: Result) -> dict[str, str]:
    """What the headline leaves out, under the question that each part answers."""
    answers = {"Why": result.verdict_reason}
    if result.leaks:
        answers |= {"Where": _where_to_look(result), "How much": " ".join(_how_much(result))}
    elif result.verdict == "clear" and result.site.search:
        escapes = "any other gas escapes" if result.sources else "gas escapes"
        answers["Evidence"] = f"The readings give no good reason to think that {escapes} in the search area."
    answers["Known sources"] = sources.summary(result)
    if result.alternatives:
        answers["In doubt"] = "Other explanations fit the readings about as well. They are listed below the map."
    if result.signals:
        answers["Also seen"] = also_seen(result)
    if not result.site.search:
        answers["Could be missed"] = "Any leak, as none was sought. Its gas would be put down to the known sources."
    elif result.detection_limit is not None:
        answers["Could be missed"] = could_be_missed(result, result.detection_limit)
    elif not result.leaks:
        answers["Could be missed"] = "A leak that is small, or whose gas never crossed a beam."
    return {question: answer for question, answer in answers.items() if answer}


def _where_to_look(result: Result) -> str:
    site, leak = result.site, result.leaks[0]
    subject = "The largest" if len(result.leaks) > 1 else "It"
    near = f"within {figure(leak.position_radius)}{length_unit(site)} of" if is_known(leak.position_radius) else "near"
    x, y = (coordinate(value, site) + length_unit(site) for value in (leak.x, leak.y))
    by_beam = f", a point {landmark(site, leak)}" if site.kind == "field" else ""
    by_equipment = f" The likeliest source is {source(site, leak)}." if leak.equipment else ""
    return f"{subject} lies {near} x\xa0=\xa0{x}, y\xa0=\xa0{y}{by_beam}.{by_equipment}"


def _how_much(result: Result) -> list[str]:
    interval, rate = total_interval(result), "total rate" if len(result.leaks) > 1 else "rate"
    if not is_quantified(interval):
        return [f"The readings do not fix the {rate} within a factor of {UNQUANTIFIED:g}, so no estimate is given."]
    sentences = []
    if is_known(interval):
        sentences.append(f"The {rate} is {span(interval)}{rate_unit(result.site)}, {confidence(result)}.")
    if result.site.kind == "field" and not result.failed_checks:
        sentences.append(f"Kept up for a year, that is about {figure(result.total_rate * TONNES_A_YEAR)} tonnes.")
    return sentences


def confidence(result: Result) -> str:
    """What an interval is worth."""
    return "if the model held" if result.failed_checks else "with 95\xa0% confidence"


def also_seen(result: Result) -> str:
    """A pointer to the signals."""
    return f"{counted(len(result.signals), 'signal')} that no leak on the site explains: see below."


def source(site: Site, leak: Leak) -> str:
    """A leak's equipment with its probability; nothing if the site lists none."""
    if leak.equipment is None:
        return "none of the listed equipment" if site.equipment else ""
    chance = leak.equipment_probability
    return leak.equipment + (f" ({percent(min(chance, SUREST))} likely)" if chance is not None and chance >= 0 else "")


def height(site: Site, leak: Leak) -> str:
    """A fitted height with its interval; nothing if the height was given."""
    if leak.height is None or leak.height_interval is None or not np.ptp(leak.height_interval) > 0:
        return ""
    low, high = leak.height_interval
    if site.height_range and high - low >= WHOLE_RANGE * np.ptp(site.height_range):
        return f"height not known ({low:.1f} to {high:.1f}\xa0m)"
    return f"height {leak.height:.1f}\xa0m ({low:.1f} to {high:.1f}\xa0m)"


def signals(result: Result) -> dict[str, list[str]]:
    """What was seen that is no leak, under the advice that would settle it."""
    groups: dict[str, list[str]] = {}
    for signal in result.signals:
        groups.setdefault(signal.advice, []).append(signal.text)
    return groups


def stability(result: Result) -> str:
    """Where the air's stability was taken from, if the result says."""
    return f"Stability: {result.settings['stability']}." if "stability" in result.settings else ""


def landmark(site: Site, leak: Leak) -> str:
    """A leak's place as someone on the site would pace it out, such as "4 m east of beam R6"."""
    beam, east, north = nearest_beam(site, leak)
    name = f"{'sensor' if is_sensor(site)[beam] else 'beam'} {site.beam_names[beam]}"
    if is_moving(site)[beam]:
        name = f"the track of {site.beam_names[beam]}" if len(site.tracks) > 1 else "the track"
    if (wall := nearest_wall(site, leak)) and math.hypot(*wall[1:]) < math.hypot(east, north):
        name, east, north = f"the building “{wall[0]}”", *wall[1:]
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
        leak = f"After {duration(3600 * limit.hours)} of measuring, a leak" if limit.hours else "A leak"
        sentences.append(f"{leak} of {figure(half)}{unit} is detectable in half of the search area{wider}.")
    if unseen := shares[~np.isfinite(rates)].sum():
        sentences.append(f"In {math.ceil(round(100 * unseen, 6))}\xa0% of the search area, no leak is detectable.")
    return " ".join(sentences)


def could_be_missed(result: Result, limit: DetectionLimit) -> str:
    """As `reach`, for a result. The limit holds only if the model describes the readings."""
    doubt = " The model does not explain all of the readings, so a much larger leak could have been missed."
    return reach(result.site, limit) + (doubt if result.failed_checks or result.verdict == "unexplained gas" else "")


def instruments(site: Site) -> str:
    """How many beams, point sensors and moving instruments there are."""
    sensor = is_sensor(site)[is_standing(site)]
    counts = {"beam": int((~sensor).sum()), "point sensor": int(sensor.sum()), "moving instrument": len(site.tracks)}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def clock(site: Site) -> str:
    """What follows a time, to say whose it is."""
    if site.timezone:
        return f", {site.timezone} time"
    return "" if site.kind != "field" else " UTC" if site.utc else ", by the logger's clock"


def period(site: Site, start: float, end: float) -> str:
    """From when to when a record runs."""
    return times(start, end, site, year=True) + clock(site)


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
