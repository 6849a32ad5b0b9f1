"""What was read from a survey, as text for a terminal."""

import shutil
import textwrap
from collections.abc import Iterable

import numpy as np

from ..arrays import Range
from ..survey import BoxSurvey, FieldSurvey
from ..survey.records import KnownSource
from ..tables.cells.store import sample_of
from ..tables.log import ColumnsRead, some_files
from ..tables.times import show_span

WIDEST = 100
MOST_NAMES, MOST_COLUMNS = 12, 20
# The optional columns of the wind: their names for a reader, and the unit in which they are shown, with its scale.
TURBULENCE = {
    "obukhov": ("Obukhov length", " m", 1.0),
    "ustar": ("friction velocity", " m/s", 1.0),
    "direction_sd": ("deviation of the direction", " degrees", 180 / np.pi),
}


def paragraph(text: str, first: str = "") -> str:
    """Text wrapped to the terminal, with its later lines indented as far as the first."""
    width = min(WIDEST, max(40, shutil.get_terminal_size((WIDEST, 24)).columns))
    indent = " " * len(first)
    return textwrap.fill(text, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)


def section(title: str, items: Iterable[str]) -> list[str]:
    """A titled list after an empty line, or nothing if there are no items."""
    lines = [paragraph(item, "  - ") for item in items]
    return ["", title, *lines] if lines else []


def left_out(counts: dict[str, int]) -> list[str]:
    """The section on records that were dropped."""
    return section("Left out", (f"{reason}: {count:,}" for reason, count in counts.items()))


def describe_survey(survey: BoxSurvey | FieldSurvey) -> str:
    """The text of ``check``: enough figures that a wrong unit, clock or direction stands out."""
    facts = _box_facts(survey) if isinstance(survey, BoxSurvey) else _field_facts(survey)
    facts["Files"] = _some([file.name for file in survey.files])
    lines = [f"{survey.name}: a {survey.kind} survey", ""]
    lines += [paragraph(fact, f"  {label:<10}") for label, fact in facts.items() if fact]
    lines += _columns(survey.columns)
    lines += left_out(survey.left_out) or ["", "Nothing was left out."]
    warnings = survey.warnings if isinstance(survey, FieldSurvey) else ()
    return "\n".join(lines + section("Notes", survey.notes) + section("Warnings", warnings))


def _columns(files: Iterable[ColumnsRead]) -> list[str]:
    """Which column became what, once for all the files that were read alike."""
    alike: dict[tuple[tuple[tuple[str, str], ...], tuple[str, ...]], list[str]] = {}
    for file in files:
        alike.setdefault((file.read, file.passed_over), []).append(file.file)
    lines = []
    for (read, passed_over), names in alike.items():
        rows = list(read)
        if len(rows) > MOST_COLUMNS:
            rows[MOST_COLUMNS - 2 : -1] = [("...", f"{len(rows) - MOST_COLUMNS + 1:,} more")]
        width = min(max((len(label) for label, _ in rows), default=0), WIDEST // 3)
        lines += ["", f"Columns of {some_files(names)}"]
        lines += [f"  {label:<{width}}  {meaning}" for label, meaning in rows]
        lines += [paragraph(_some(list(passed_over), 2 * MOST_COLUMNS), "  passed over: ")] if passed_over else []
    return lines


def _box_facts(survey: BoxSurvey) -> dict[str, str]:
    values = survey.readings[~np.isnan(survey.readings)]
    return {
        "Box": f"x {_range(survey.x)}, y {_range(survey.y)}; {survey.nodes[0]} by {survey.nodes[1]} nodes; "
        f"zero on {', '.join(survey.zero_on) or 'no side'}",
        "Measured": f"diffusivity {survey.diffusivity:g} (sd {survey.diffusivity_sd:g}), "
        f"wind {survey.wind[0]:g}, {survey.wind[1]:g} (sd {survey.wind_sd:g})",
        "Beams": f"{len(survey.beam_names):,}",
        "Readings": f"{len(values):,} at {len(survey.times):,} times, {_range((survey.times[0], survey.times[-1]))}; "
        f"{_spread(values)}",
    }


def _field_facts(survey: FieldSurvey) -> dict[str, str]:
    readings, wind, clock = survey.readings, survey.wind, " UTC" if survey.utc else ""
    bearing = np.degrees(np.arctan2(-wind["east"].mean(), -wind["north"].mean())).round() % 360
    return {
        "Gas": f"{survey.gas}, {1000 * survey.molar_mass:.5g} g/mol",
        "Search": _search(survey),
        "Site": _site(survey),
        "Buildings": _some([f"{building.name} ({building.height:g} m high)" for building in survey.buildings]),
        "Equipment": _some([item.name for item in survey.equipment]),
        "Sources": _some([_source(source) for source in survey.sources]),
        "Beams": _fixed_instruments(survey),
        "Choices": f"{len(survey.candidates.names):,} candidates for `plan`" if survey.candidates else "",
        "Moving": "; ".join(_track(survey, beam) for beam in np.flatnonzero(survey.moving)[:MOST_NAMES]),
        "Readings": "none, so only `coverage` and `plan` can be run"
        if readings.empty
        else f"{len(readings):,}, every {survey.reading_interval:g} s, {show_span(readings['time'])}{clock}",
        **({} if readings.empty else {"": _spread(readings["ppm"].to_numpy(), " ppm")}),
        "Wind": f"{len(wind):,} records, every {survey.wind_interval:g} s, {show_span(wind['time'])}{clock}",
        " ": f"{np.hypot(wind['east'], wind['north']).mean():.2f} m/s on average at {survey.wind_height:g} m, "
        f"on the whole from {bearing:.0f} degrees",
        "Air": f"{wind['temperature'].mean() - 273.15:.1f} C and {wind['pressure'].mean() / 100:.1f} hPa on average",
        "Mixing": "; ".join(
            f"{name} in {len(known):,} records, {_spread(scale * known.to_numpy(), unit)}"
            for column, (name, unit, scale) in TURBULENCE.items()
            if column in wind and len(known := wind[column].dropna())
        ),
    }


def _search(survey: FieldSurvey) -> str:
    if not survey.search:
        return "none; only the known sources are fitted"
    polygon = f"a polygon of {len(survey.boundary):,} corners, within " if survey.boundary else ""
    return (
        f"{polygon}x {_range(np.round(survey.x, 1))} m, y {_range(np.round(survey.y, 1))} m"
        f"{f' in {survey.crs}' if survey.crs else ''}; "
        f"leaks {_range(survey.height_range or (survey.height, survey.height))} m above the ground"
    )


def _source(source: KnownSource) -> str:
    shape = "a building" if source.building else f"{'an area' if source.outline[1:] else 'a point'} at {source.z:g} m"
    expected = "" if source.expected_rate is None else f"; {source.expected_rate:g} kg/h expected"
    return f"{source.name} ({shape}{expected})"


def _fixed_instruments(survey: FieldSurvey) -> str:
    starts, ends = survey.starts[~survey.moving], survey.ends[~survey.moving]
    if not len(starts):
        return ""
    lengths = np.linalg.norm(ends - starts, axis=1)
    paths, heights = lengths[lengths > 0].round(1), np.concatenate([starts[:, 2], ends[:, 2]])
    kinds = [f"{_counted(len(paths), 'path')} of {_range((paths.min(), paths.max()))} m"] if len(paths) else []
    kinds += [_counted(sensors, "point sensor")] if (sensors := len(lengths) - len(paths)) else []
    return f"{' and '.join(kinds)}, {_range((heights.min(), heights.max()))} m above the ground"


def _counted(count: int, noun: str) -> str:
    """A count with its noun. The report has the like, but `check` does not wait for the report's libraries."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _track(survey: FieldSurvey, beam: int) -> str:
    positions = survey.readings.loc[survey.readings["beam"] == beam, ["x", "y", "z"]].to_numpy()
    x, y, z = (_range(np.round([axis.min(), axis.max()], 1)) for axis in positions.T)
    length = np.linalg.norm(np.diff(positions, axis=0), axis=1).sum()
    return f"{survey.beam_names[beam]} went {length:,.0f} m, within x {x} m and y {y} m, {z} m above the ground"


def _site(survey: FieldSurvey) -> str:
    facts = [f"roughness length {survey.roughness:g} m"] if survey.roughness else []
    if location := survey.location():
        facts.insert(0, "latitude {:.5f}, longitude {:.5f}".format(*location))
    return "; ".join(facts)


def _some(names: list[str], most: int = MOST_NAMES) -> str:
    """Names, without the middle of a long list."""
    if len(names) > most:
        names = [*names[: most - 2], f"{len(names) - most + 1:,} more", names[-1]]
    return ", ".join(names)


def _range(ends: Range | np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.9g}" for end in ends))


def _spread(values: np.ndarray, unit: str = "") -> str:
    sample = sample_of(values)
    about = "about " if len(sample) < len(values) else ""
    return f"median {about}{np.median(sample):.4g}{unit}, lowest {values.min():.4g}, highest {values.max():.4g}"
