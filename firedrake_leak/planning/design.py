"""From a survey and a request to a plan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..field.model import Model
from ..field.noise.calibration import QUIETEST
from ..field.observations import observe
from ..field.transport.choice import prepare_transport
from ..report.numbers import counted, figure, percent
from ..result.plan import Forecast, Performance, Plan, Request
from ..running import Progress
from ..survey.gases import clean_air
from ..survey.records import Candidates, FieldSurvey
from .climate import climate_of
from .optimiser import Optimiser
from .places import likely_places, map_grid
from .remarks import notes_on, warnings_on
from .request import SHORTEST_RECORD
from .rule import measure_rule
from .scenarios import Learnt, Scenarios

PLACES, MAP_CELLS = 200, 600  # at which leaks are tried
STEPS_PER_PLACE, FEWEST_STARTS, MOST_STARTS = 720, 8, 60  # the steps are those of all of a place's starting times
MAP_STARTS = 3  # times as many for the maps, whose places all share them
MOST_FEATURES = 1e8  # of all candidates in all scenarios, which bounds the memory
EARLY_WEIGHT = 0.05  # of early detection in the objective. It decides between layouts that detect nearly all in time
FURTHER = 4  # sensors for which the curve goes on


@stop_annotating()
def design(
    survey: FieldSurvey, candidates: Candidates, request: Request, progress: Progress | None, comm: MPI.Comm | None
) -> Plan:
    """See `plan`. The ranks of ``comm`` share the solves round buildings, and each does the rest for itself."""
    progress = progress or (lambda stage, done, total: None)
    progress("Modelling the wind and the plumes", 0, None)
    site = with_all_sensors(survey, candidates)
    scenarios = scenarios_of(site, request, progress, comm or MPI.COMM_WORLD)
    places = likely_places(scenarios.model.area, site.equipment, PLACES)
    fixed, placing = len(site.beam_names) - len(candidates.names), request.objective == "place"
    starts = int(np.clip(STEPS_PER_PLACE // scenarios.steps, FEWEST_STARTS, MOST_STARTS))
    starts = int(np.clip(MOST_FEATURES / (len(site.beam_names) * len(places) * (16 if placing else 4)), 2, starts))

    everywhere = scenarios.learnt(places, np.arange(len(site.beam_names)), starts, placing)
    everywhere = _counting(everywhere, len(places), "Trying each candidate on each leak", progress)
    features = np.concatenate([scenarios.features(learnt) for learnt in everywhere], axis=-1)
    progress("Choosing the sensors", 0, None)
    chosen, further = _choose(scenarios, features, fixed, request)

    sensors = np.array([*range(fixed), *(fixed + each for each in (*chosen, *further))])
    layout = sensors[: fixed + len(chosen)]
    curve = _curve(scenarios, _joined(scenarios.learnt(places, sensors, starts, placing=True)), fixed)
    planned = replace(
        site,
        beam_names=tuple(site.beam_names[each] for each in layout),
        starts=site.starts[layout],
        ends=site.ends[layout],
        notes=(*survey.notes, *notes_on(survey, request, scenarios)),
        warnings=(*survey.warnings, *warnings_on(survey, scenarios.climate)),
    )
    return Plan(
        request=request,
        survey=planned,
        added=planned.beam_names[fixed:],
        candidates=len(candidates.names),
        curve=curve,
        forecast=_forecast(scenarios, layout, starts, progress),
        wind_hours=scenarios.climate.hours,
    )


def with_all_sensors(survey: FieldSurvey, candidates: Candidates) -> FieldSurvey:
    """Return the survey with no readings, whose beams are its fixed instruments and then all the candidates."""
    fixed = np.flatnonzero(~survey.moving)
    return replace(
        survey,
        beam_names=(*(survey.beam_names[each] for each in fixed), *candidates.names),
        starts=np.r_[survey.starts[fixed], candidates.starts],
        ends=np.r_[survey.ends[fixed], candidates.ends],
        readings=survey.readings[["time", "beam", "ppm"]].iloc[:0],
    )


def scenarios_of(site: FieldSurvey, request: Request, progress: Progress | None, comm: MPI.Comm) -> Scenarios:
    """Return the scenarios for a survey that has beams and no readings."""
    climate = climate_of(site, request.hours)
    if climate.hours < request.hours:
        raise ValueError(
            f"the wind record is too short to plan from: less its gaps it holds {climate.hours:.3g} h, and detection "
            f"within {request.hours:g} h needs {SHORTEST_RECORD * request.hours:g} h"
        )
    prepare_transport(climate.survey, comm, progress)
    model = Model(climate.survey, observe(climate.survey, planned=True))
    least = QUIETEST * clean_air(site.gas)
    noise = max(request.noise * (request.averaging / climate.period) ** 0.5, least)
    rule = measure_rule(site, climate.period, (request.drift or noise) / noise)
    return Scenarios(model, climate, rule, request.rate, noise, request.hours)


def _choose(scenarios: Scenarios, features: np.ndarray, fixed: int, request: Request) -> tuple[list[int], list[int]]:
    """Return the candidates that are chosen, the most useful first, and the few that would come next."""

    def share(sums: np.ndarray) -> np.ndarray:
        return scenarios.detected(sums).mean(axis=-1)

    def radius(sums: np.ndarray) -> np.ndarray:
        return scenarios.radius(sums).mean(axis=-1)

    def score(sums: np.ndarray) -> np.ndarray:
        if request.objective == "place":
            return -radius(sums) / scenarios.model.area.diagonal
        return share(sums) + EARLY_WEIGHT * scenarios.detected_early(sums).mean(axis=-1)

    def is_enough(sums: np.ndarray) -> bool:
        on_target = radius(sums) <= request.target if request.objective == "place" else share(sums) >= request.target
        return bool(on_target and sums.any())  # no target is met with no sensor at all

    optimiser = Optimiser(features[fixed:], features[:fixed].sum(axis=0), score)
    chosen = optimiser.fewest(is_enough) if request.sensors is None else optimiser.best(request.sensors)
    if chosen is None:
        best = features.sum(axis=0)
        limit = f"a radius of {figure(float(radius(best)))} m" if request.objective == "place" else None
        raise ValueError(
            f"no layout reaches the target: {counted(len(features) - fixed, 'candidate')}, all used together, would "
            f"give {limit or percent(float(share(best))) + ' detected'} within {request.hours:g} h; allow more hours, "
            "or list candidates nearer to the leaks"
        )
    order = optimiser.extended([], len(chosen), among=chosen)
    return order, optimiser.extended(order, FURTHER)[len(order) :]


def _curve(scenarios: Scenarios, learnt: Learnt, fixed: int) -> tuple[Performance, ...]:
    """Return the performance of the fixed sensors, and with each of the others added in turn."""
    curve = []
    for count in range(fixed, len(learnt.evidence) + 1):
        probability, hours, radius = scenarios.outcomes(Learnt(*(part[:count] for part in learnt)))
        share = float(probability.mean()) if count else 0.0
        curve.append(Performance(count - fixed, share, float(np.median(hours)), float(radius.mean())))
    return tuple(curve)


def _forecast(scenarios: Scenarios, layout: np.ndarray, starts: int, progress: Progress) -> Forecast:
    """Return the maps of a layout. Where a leak's height is not known, they pool a few heights."""
    x, y, places = map_grid(area := scenarios.model.area, MAP_CELLS)
    inside = area.contains(places.reshape(-1, 3)).reshape(places.shape[:-1])
    each = scenarios.learnt(places[inside], layout, MAP_STARTS * starts, placing=True, same_times=True)
    outcomes = np.array([*map(scenarios.outcomes, _counting(each, inside.sum(), "Mapping the layout", progress))])
    maps, cells = np.full((3, len(y), len(x)), np.nan), np.argwhere(inside)[:, :2]
    for j, i in np.unique(cells, axis=0):
        probability, hours, radius = outcomes[(cells == [j, i]).all(axis=1)].swapaxes(0, 1)
        maps[:, j, i] = probability.mean(), np.median(hours), radius.mean()
    return Forecast(x, y, *maps)


def _joined(parts: Iterable[Learnt]) -> Learnt:
    return Learnt(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _counting(items: Iterable[Learnt], total: int, stage: str, progress: Progress) -> Iterator[Learnt]:
    for done, item in enumerate(items):
        progress(stage, done, int(total))
        yield item
