"""The table of known sources: points, outlines and buildings, of which only the rates are fitted."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log, listing
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.text import loosely
from ..tables.values.units import Unit
from .frame import HEIGHT_RULE, POINT_GEOGRAPHIC, POINT_GRID, POINT_HEIGHT, Frame, named_system
from .gis import places_source
from .limits import MAX_HEIGHT_METRES, MAX_SITE_METRES
from .outlines import NAME, Outline, checked_outline, given_points, names_of_rows, rows_with_points
from .records import Building, KnownSource

MASS_FLOW = (
    Unit("kg_h", "kghr kgperh kgperhour kgh1"),
    Unit("g_s", "gsec gs1", 3.6),
    Unit("g_h", "ghr gh1", 1e-3),
    Unit("kg_s", "kgs1", 3600.0),
    Unit("kg_d", "kgday kgd1", 1 / 24),
    Unit("lb_h", "lbhr lbshr", 0.45359237),
    Unit("t_yr", "ty ta tyear tonnesyear tonnesperyear", 1000 / (365.25 * 24)),
)
RATE = Quantity("rate", "expectedrate expected permittedrate emissionrate emission", MASS_FLOW)
QUANTITIES = (NAME, *POINT_GRID, *POINT_GEOGRAPHIC, *POINT_HEIGHT, RATE)


def read_sources(
    settings: Section, frame: Frame, buildings: Sequence[Building], point_height: float, log: Log
) -> tuple[KnownSource, ...]:
    """The known sources, in the survey's metres.

    Where the table gives no height, a point is ``point_height`` metres above the ground, and an outline lies on it.
    """
    if "sources" not in settings:
        return ()
    table = Table(places_source(settings, "sources", log), QUANTITIES)
    names = np.array(names_of_rows(table, "source"))
    points, heights, rates = _points(table, frame), _heights(table, frame), _expected_rates(table)
    by_name = {loosely(building.name): building for building in buildings}
    sources, assumed = [], dict[float, list[str]]()
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        given_rates, given_heights = (values[rows][~np.isnan(values[rows])] for values in (rates, heights))
        if len(set(given_rates)) > 1:
            raise table.error(rows[0], f"the rows of {name!r} have different rates; give the whole source's rate once")
        rate = float(given_rates[0]) if len(given_rates) else None
        if building := by_name.get(loosely(name)):
            sources.append(KnownSource(name, building.outline, building.height / 2, rate, building=True))
            continue
        outline = _outline(table, name, rows, points[rows])
        height = float(given_heights.mean()) if len(given_heights) else point_height if len(outline) == 1 else 0.0
        if not len(given_heights):
            assumed.setdefault(height, []).append(name)
        elif np.ptp(given_heights):
            table.source.note(
                f"the rows of {name!r} have different heights, so their mean of {height:.3g} m was taken."
            )
        sources.append(KnownSource(name, outline, height, rate))
    for height, whose in assumed.items():
        table.source.note(f"no height was given for {listing(whose)}, so {height:g} m above the ground was taken.")
    _check_apart(table, sources)
    table.report()
    return tuple(sources)


def first_source_position(settings: Section) -> tuple[Array, str | None]:
    """The first source's position as it is given, and its system, for a survey that has nothing else to place it."""
    table = Table(places_source(settings, "sources", Log()), QUANTITIES)
    points, system = given_points(table, named_system(settings))
    return points[0], system


def _points(table: Table, frame: Frame) -> Array:
    """Each row's (x, y), NaN where it has none. A source that is a building needs none."""
    points, columns = np.full((len(table), 2), np.nan), frame.columns(table)
    if any(quantity.name in table for quantity in columns) and (rows := rows_with_points(table, columns)).rows:
        points[rows.rows] = frame.place(table, rows, columns)
    if (far := np.linalg.norm(points - frame.origin, axis=1) > MAX_SITE_METRES).any():
        raise table.error(far, f"this source lies far off the site; is it in the same system as {frame.first_table}?")
    return points


def _heights(table: Table, frame: Frame) -> Array:
    if POINT_HEIGHT[0].name not in table:
        return np.full(len(table), np.nan)
    heights = frame.lengths(table, POINT_HEIGHT[0])
    if (wrong := (heights < 0) | (heights > MAX_HEIGHT_METRES)).any():
        raise table.error(wrong, HEIGHT_RULE)
    return heights


def _expected_rates(table: Table) -> Array:
    if RATE.name not in table:
        if unread := [label for label in table.unused if "rate" in label.lower()]:
            advice = table.how_to_map(RATE.heading(), unread[0])
            table.source.note(f"{unread[0]!r} was not read. If it is the expected rate in kg/h, {advice}.")
        return np.full(len(table), np.nan)
    rates = table.unit(RATE.name).convert(table.numbers(RATE.name))
    if (rates < 0).any():
        raise table.error(rates < 0, "an expected rate cannot be negative")
    return rates


def _outline(table: Table, name: str, rows: np.ndarray, points: Array) -> Outline:
    """One point, or the corners of an area."""
    if (unplaced := np.isnan(points[:, 0])).any():
        problem = f"the source {name!r} has no position, and no building has its name; give it x_m and y_m"
        raise table.error(rows[unplaced.argmax()], problem)
    if not np.ptp(points, axis=0).any():
        return ((float(points[0, 0]), float(points[0, 1])),)
    if len(points) == 2:
        problem = f"{name!r} has two places; give one row for a point, three or more for an outline, or two names"
        raise table.error(rows[1], problem)
    return checked_outline(points, str(table.error(rows[0], f"the outline of {name!r}")))


def _check_apart(table: Table, sources: list[KnownSource]) -> None:
    """Refuse two sources in the very same place, since no readings could tell their rates apart."""
    seen: dict[tuple[frozenset[tuple[float, float]], float], str] = {}
    for source in sources:
        if (other := seen.setdefault((frozenset(source.outline), source.z), source.name)) != source.name:
            raise ValueError(
                f"{table.source.path}: {other!r} and {source.name!r} are in the same place, so their rates cannot be "
                "told apart; list them as one source"
            )
