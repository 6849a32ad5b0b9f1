"""Cutting a long record of releases into many steady cases of three hours, which are called excerpts.

In an excerpt the same leaks flow throughout, or none does. One is passed over if it has under half of the usual number
of readings, or if it holds gas that is not in the log of releases.
"""

import json
import shutil
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

LENGTH = 3.0  # hours
SETTLING = 1 / 3  # hours that are skipped after a release starts or stops
TABLES = ("readings.csv", "wind.csv")


def cut(case: Path, out: Path) -> list[Path]:
    """Write each excerpt as a case in ``out``, named CASE-leak-N or CASE-quiet-N, and return their folders."""
    truth = json.loads((case / "truth.json").read_text())
    tables = {name: (case / name).read_text().splitlines(keepends=True) for name in TABLES}
    times = {name: [_hours(line.split(",")[0]) for line in lines[1:]] for name, lines in tables.items()}
    flows = [(_hours(leak["start"]), _hours(leak["end"])) for leak in truth["leaks"]]
    unlogged = [(_hours(start), _hours(end)) for start, end in truth.get("unlogged_gas", [])]
    edges = sorted({*map(_hours, truth["record"]), *(time for span in [*flows, *unlogged] for time in span)})
    usual = max(Counter(time // LENGTH for time in times["readings.csv"]).values())
    spans = [
        (first + SETTLING + n * LENGTH, first + SETTLING + (n + 1) * LENGTH)
        for first, last in pairwise(edges)
        for n in range(int((last - first - SETTLING) // LENGTH))
    ]
    folders = []
    for span in spans:
        rows = {
            name: [line for line, time in zip(lines[1:], times[name], strict=True) if span[0] <= time < span[1]]
            for name, lines in tables.items()
        }
        if len(rows["readings.csv"]) < usual / 2 or any(_overlap(span, other) for other in unlogged):
            continue
        leaks = [leak for leak, flow in zip(truth["leaks"], flows, strict=True) if _overlap(span, flow)]
        folder = out / f"{case.name}-{'leak' if leaks else 'quiet'}-{len(folders) + 1}"
        shutil.copytree(case, folder, copy_function=shutil.copyfile)
        for name, lines in tables.items():
            (folder / name).write_text("".join([lines[0], *rows[name]]))
        (folder / "truth.json").write_text(json.dumps({"leaks": leaks, "credit": truth["credit"]}))
        folders.append(folder)
    return folders


def _hours(stamp: str) -> float:
    time = datetime.fromisoformat(stamp)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() / 3600


def _overlap(one: Sequence[float], other: Sequence[float]) -> bool:
    return min(one[1], other[1]) > max(one[0], other[0])
