"""Reading a box survey."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Range
from ..tables.header.columns import Quantity
from ..tables.log import Log, suggestion
from ..tables.repeats import merge_repeats
from ..tables.settings import Section
from ..tables.source import SHARED_KEYS, Source, only_source, read_each, sources
from ..tables.values.numbers import LOGGER_FILLS
from .beams import BEAM, NamedRows, at_both_ends, named_rows, open_beams
from .limits import MAX_BOX_NODES, MAX_BOX_READINGS
from .readings import READINGS_KEYS, layout_of, note_silent_beams, open_readings, usable, values_of
from .records import SIDES, BoxSurvey

BOX_KEYS = ("format_version", "name", "beams", "readings", "model", *SHARED_KEYS)
MODEL_KEYS = ("x", "y", "nodes", "zero_on", "start", "diffusivity", "wind")
ENDS = [Quantity(end.name, f"{end.aliases} {end.name}m") for end in at_both_ends([Quantity("x"), Quantity("y")])]
TIME = Quantity("time", "t times")
INTEGRAL = Quantity("integral", "integral value reading lineintegral")
ROUNDING = 1e-6  # of the box's width: an end this far outside is a mirror on the wall, written with few digits


def read_box(settings: Section, name: str, log: Log) -> BoxSurvey:
    """The box survey that these settings describe."""
    settings.allow(BOX_KEYS)
    model = _read_model(settings.section("model"))
    beams = _read_beams(settings, model["x"], model["y"], log)
    times, readings = _read_readings(settings, beams.names, model["start"], log)
    return BoxSurvey(
        name=name,
        beam_names=beams.names,
        starts=beams.values[:, :2],
        ends=beams.values[:, 2:],
        times=times,
        readings=readings,
        **model,
        **log.summary(),
    )


def _read_model(model: Section) -> dict[str, Any]:
    model.allow(MODEL_KEYS)
    nodes = model.pair("nodes")
    if any(count < 2 or count % 1 for count in nodes):
        raise model.error("nodes", f"must be two whole numbers from 2 up, not {model.get('nodes')}")
    if nodes[0] * nodes[1] > MAX_BOX_NODES:
        raise model.error("nodes", f"asks for {nodes[0] * nodes[1]:,.0f} nodes, and the limit is {MAX_BOX_NODES:,}")
    zero_on = [str(side).strip().lower() for side in model.several("zero_on")]
    for side in zero_on:
        if side not in SIDES:
            raise model.error("zero_on", f"has no side {side!r}; {suggestion(side, SIDES)}")
    diffusivity, wind = _measured(model, "diffusivity"), _measured(model, "wind")
    return {
        "x": model.range("x"),
        "y": model.range("y"),
        "nodes": (int(nodes[0]), int(nodes[1])),
        "zero_on": tuple(dict.fromkeys(zero_on)),
        "start": model.number("start", 0.0),
        "diffusivity": diffusivity.positive("value"),
        "diffusivity_sd": diffusivity.positive("sd", or_zero=True),
        "wind": wind.pair("value"),
        "wind_sd": wind.positive("sd", or_zero=True),
    }


def _measured(model: Section, key: str) -> Section:
    if not isinstance(model.get(key), dict):
        raise model.error(key, "must be written { value = ..., sd = ... }, with sd = 0 if the value is exact")
    section = model.section(key)
    section.allow(("value", "sd"))
    return section


def _read_beams(settings: Section, x: Range, y: Range, log: Log) -> NamedRows:
    table = open_beams(only_source(settings, "beams", log), ENDS)
    beams = named_rows(table, BEAM, ENDS)
    low, high = np.array([x, y, x, y]).T
    inside = np.clip(beams.values, low, high)
    if (outside := (np.abs(inside - beams.values) > ROUNDING * (high - low)).any(axis=1)).any():
        beam = outside.argmax()
        raise table.error(
            beams.rows[beam],
            f"beam {beams.names[beam]!r} reaches outside the mesh, which has x in {list(x)} and y in {list(y)}",
        )
    table.report()
    return beams._replace(values=inside)


def _rounded(times: Array) -> Array:
    """Times without the last digits that a formula leaves, so that 3 × 0.1 and 0.3 are one time."""
    distinct, rows = np.unique(times, return_inverse=True)
    return np.array([float(f"{time:.15g}") for time in distinct])[rows]


def _read_readings(settings: Section, names: tuple[str, ...], start: float, log: Log) -> tuple[Array, Array]:
    def read(source: Source) -> pd.DataFrame:
        table = open_readings(source, [TIME], INTEGRAL, names)
        times = _rounded(table.numbers(TIME.name))
        if (early := times < start).any():
            raise table.error(early, f"the time {times[early][0]:g} is before model.start, which is {start:g}")
        layout = layout_of(table, INTEGRAL, names)
        frame = usable(table, times, beam=layout.beam, value=values_of(table, layout, LOGGER_FILLS))
        table.report()
        return frame

    files = sources(settings, "readings", log, READINGS_KEYS)
    frame = merge_repeats(read_each(files, read), ["time", "beam"], "readings", log)
    note_silent_beams(frame, names, files[0])
    times, rows = np.unique(frame["time"], return_inverse=True)
    if times[-1] == start:
        raise ValueError(f"{files[0].path}: no reading is later than model.start, when the box holds no gas")
    if len(times) * len(names) > MAX_BOX_READINGS:
        raise ValueError(
            f"{files[0].path}: {len(times):,} times by {len(names):,} beams is past the limit of {MAX_BOX_READINGS:,}"
        )
    readings = np.full((len(times), len(names)), np.nan)
    readings[rows, frame["beam"]] = frame["value"]
    return times, readings
