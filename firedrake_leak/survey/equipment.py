"""The table of equipment: the places where leaks are likely."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Range
from ..tables.header.columns import Quantity
from ..tables.log import Log, Mask, listing
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.values.units import LENGTH
from .beams import named_rows
from .frame import HEIGHT_RULE, POINT_GEOGRAPHIC, POINT_GRID, POINT_HEIGHT, Frame
from .gis import places_source
from .limits import MAX_HEIGHT_METRES, MAX_SITE_METRES
from .records import Equipment

NAME = Quantity("name", "equipment equipmentname equipmentid asset tag label id", is_text=True)
RADIUS = Quantity("radius", "r", LENGTH, usual=(0.0, MAX_HEIGHT_METRES))
DEFAULT_RADIUS = 5.0  # m: a tank, a separator or a wellhead with its pipes


def read_equipment(settings: Section, frame: Frame, x: Range, y: Range, log: Log) -> tuple[Equipment, ...]:
    """The equipment, in the survey's metres. ``x`` and ``y`` are the search area."""
    if "equipment" not in settings:
        return ()
    table = Table(
        places_source(settings, "equipment", log, "circles"),
        [NAME, *POINT_GRID, *POINT_GEOGRAPHIC, *POINT_HEIGHT, RADIUS],
    )
    table.need(NAME)
    columns = frame.columns(table)
    items = named_rows(table, NAME, columns, "piece of equipment")
    points = frame.place(table, items, columns)
    beyond = np.linalg.norm(points - np.clip(points, *np.transpose([x, y])), axis=1)
    if (far := ~(beyond <= MAX_SITE_METRES)).any():
        problem = f"{items.names[far.argmax()]!r} lies far off the site; is it in the same system as the beams?"
        raise table.error(items.rows[far.argmax()], problem)
    if beyond.any():
        names = listing(np.array(items.names)[beyond > 0].tolist())
        table.source.note(f"{names} lie outside the search area, where no leak is sought.")

    def lengths(quantity: Quantity, possible: Callable[[Array], Mask], rule: str) -> Array:
        if quantity.name not in table:
            return np.full(len(points), np.nan)
        metres = frame.lengths(table, quantity)
        if (wrong := ~np.isnan(metres) & ~possible(metres)).any():
            raise table.error(wrong, rule)
        return metres[items.rows]

    heights = lengths(POINT_HEIGHT[0], lambda z: (z >= 0) & (z <= MAX_HEIGHT_METRES), HEIGHT_RULE)
    radii = lengths(RADIUS, lambda r: (r > 0) & (r < MAX_SITE_METRES), "a radius must be positive, and fit the site")
    if (unknown := np.isnan(radii)).any():
        names = listing(np.array(items.names)[unknown].tolist())
        table.source.note(f"no radius was given for {names}, so {DEFAULT_RADIUS:g} m was taken.")
    table.report()
    values = np.column_stack([points, heights, np.where(unknown, DEFAULT_RADIUS, radii)])
    return tuple(Equipment(name, *row) for name, row in zip(items.names, values.tolist(), strict=True))
