"""The sentences and cells that tell of known sources."""

from ..result import Result, SourceRate, is_quantified
from .numbers import UNKNOWN, amount, figure, is_known, rate, span

KG_H = "\N{NO-BREAK SPACE}kg/h"
MOST_NAMED = 3  # sources in one sentence


def interval(source: SourceRate) -> str:
    """The 95 % interval of its rate. Unlike a leak, a known source may be idle, so its upper end always matters."""
    low, high = source.rate_interval
    if low > 0:
        return span(source.rate_interval)
    return f"up to {figure(high)}" if is_known(high) else UNKNOWN


def size(source: SourceRate) -> str:
    """Its rate for a sentence, such as "about 2.0 kg/h" or "up to 0.10 kg/h"."""
    if is_quantified(source.rate_interval) or not is_known(source.rate_interval):
        return amount(source.rate, source.rate_interval, KG_H)
    return interval(source) + KG_H


def against_expected(source: SourceRate) -> str:
    """How it stands against its expected rate; nothing if it has none."""
    if source.expected_rate is None:
        return ""
    if source.exceeded:
        return "exceeded"
    return "within it" if source.rate_interval[1] <= source.expected_rate else "not shown to be exceeded"


def rows(result: Result) -> list[dict[str, str]]:
    """The table of known sources, by its headings. Expected rates have columns only if some source has one."""
    table = []
    for source in result.sources:
        cells = {"rate (kg/h)": rate(source.rate, source.rate_interval), "95 % interval": interval(source)}
        if any(each.expected_rate is not None for each in result.sources):
            cells["expected (kg/h)"] = "" if source.expected_rate is None else f"{source.expected_rate:g}"
            cells["finding"] = against_expected(source)
        table.append({"known source": source.name} | cells)
    return table


def headline(result: Result) -> str:
    """The answer of a survey that sought no leaks."""
    if len(result.sources) == 1:
        return f"{result.sources[0].name} gives off {size(result.sources[0])}"
    return f"The rates of {len(result.sources)} known sources were fitted"


def exceeded(result: Result) -> str:
    """A clause that names the sources which are surely above their expected rates; nothing if none is."""
    names = [source.name for source in result.sources if source.exceeded]
    if len(names) == 1:
        return f"{names[0]} exceeds its expected rate"
    return f"{some_names(names, 'known sources')} exceed their expected rates" if names else ""


def summary(result: Result) -> str:
    """The largest sources' rates in sentences, those that exceed their expected rates first."""
    ordered = sorted(result.sources, key=lambda source: (not source.exceeded, -source.rate))
    sentences = []
    for source in ordered[:MOST_NAMED]:
        above = f", which is above the {source.expected_rate:g}{KG_H} expected of it" if source.exceeded else ""
        sentences.append(f"{source.name} gives off {size(source)}{above}.")
    return " ".join([*sentences, *(["The table has the others."] if ordered[MOST_NAMED:] else [])])


def some_names(names: list[str], plural: str) -> str:
    """A few names as "A, B and C"; or of many, their count."""
    if len(names) > MOST_NAMED:
        return f"{len(names)} {plural}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
