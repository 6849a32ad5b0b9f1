"""Checkpoints: one HDF5 file from which a solver goes on exactly as if it had never stopped.

The attribute ``version`` gives the format. The dataset ``record`` holds JSON text with the leaks, the scalar
controls, the method's settings and memory, and the history. The dataset ``fields`` holds the entries of controls
that are functions in space, rank after rank; each rank writes and reads only its own.
"""

import json
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .history import Entry, State
from .iterate import Iterate
from .objective import Objective

VERSION = 1

#: A checkpoint is of this problem if it has the same objective, to the accuracy of an iterative solver.
SAME_OBJECTIVE = 1e-6

_LINE = attrgetter(*Entry.__slots__)


class Checkpoint:
    """The checkpoint file of one method on one problem. A run that had ended goes on if its ``settings`` change."""

    def __init__(self, path: str | Path, method: str, settings: Mapping[str, Any], objective: Objective) -> None:
        self.path, self._objective, self._comm = Path(path), objective, objective.comm
        self._settings = {name: np.asarray(value).tolist() for name, value in settings.items() if value is not None}
        self._fields = objective.others.distributed
        shares = self._comm.allgather(int(self._fields.sum()))
        self._size = sum(shares)
        self._mine = slice(sum(shares[: self._comm.rank]), sum(shares[: self._comm.rank + 1]))
        self._identity = {
            "method": method,
            "alpha": objective.alpha,
            "number of dimensions": objective.region.bounds.shape[1],
            "number of scalar controls": int((~self._fields).sum()),
            "number of field entries on each rank": shares if self._size else [],
        }
        if not self._comm.bcast(self.path.parent.is_dir()):
            raise ValueError(f"{self.path}: the checkpoint's folder does not exist")

    def exists(self) -> bool:
        """Return whether there is a file to resume from."""
        return self._comm.bcast(self.path.exists())

    def save(self, state: State, history: list[Entry]) -> None:
        """Replace the file, whole or not at all."""
        record = {
            "identity": self._identity,
            "points": state.x.points.tolist(),
            "rates": state.x.rates.tolist(),
            "scalars": state.x.others[~self._fields].tolist(),
            "settings": self._settings,
            "memory": state.memory,
            "stop": state.stop,
            "history": list(map(_LINE, history)),
        }
        text = np.frombuffer(self._comm.bcast(json.dumps(record).encode()), dtype=np.uint8)
        draft = self.path.with_name(self.path.name + ".partial")
        with self._open(draft, "w") as file:
            file.attrs["version"] = VERSION
            file.create_dataset("fields", (self._size,), float)[self._mine] = state.x.others[self._fields]
            dataset = file.create_dataset("record", text.shape, text.dtype)
            if self._comm.rank == 0:
                dataset[:] = text
        if self._comm.rank == 0:
            draft.replace(self.path)
        self._comm.barrier()

    def load(self) -> tuple[State, list[Entry]]:
        """Read the file, refusing one that is not of this method and problem."""
        record, fields = self._read()
        for name, ours in self._identity.items():
            if record["identity"][name] != ours:
                raise self._foreign(name, record["identity"][name], ours)
        others = np.empty(len(self._fields))
        others[self._fields], others[~self._fields] = fields, record["scalars"]
        points = np.reshape(record["points"], (-1, self._objective.region.bounds.shape[1]))
        rates, shape = np.array(record["rates"], dtype=float), self._objective.space.value_shape
        if len(rates) and rates.shape[1:] != shape:
            raise self._foreign("shape of a rate", rates.shape[1:], shape)
        x = Iterate(points, rates.reshape(-1, *shape), others)
        if not np.array_equal(self._objective.signs.clip(rates), rates):
            raise self._foreign("sign of a rate", "out of bounds", "within them")
        history = [Entry(*line) for line in record["history"]]
        saved, found = history[-1].objective, self._objective(x) + self._objective.offset
        if not abs(found - saved) <= SAME_OBJECTIVE * abs(saved) + np.finfo(float).eps * abs(history[0].objective):
            raise self._foreign("objective", saved, found)
        stop = record["stop"] if record["settings"] == self._settings else None
        return State(x, record["memory"], stop=stop), history

    def _read(self) -> tuple[dict[str, Any], np.ndarray]:
        try:
            with self._open(self.path, "r") as file:
                version = int(file.attrs["version"])
                if version <= VERSION:
                    return json.loads(file["record"][:].tobytes()), file["fields"][self._mine]
        except (OSError, KeyError, ValueError) as error:
            raise ValueError(f"{self.path}: this is not a solver's checkpoint, or it is damaged") from error
        raise ValueError(f"{self.path}: the checkpoint has format {version}, newer than {VERSION}: upgrade to read it")

    def _open(self, path: Path, mode: str) -> h5py.File:
        return h5py.File(path, mode, **({"driver": "mpio", "comm": self._comm} if self._comm.size > 1 else {}))

    def _foreign(self, name: str, theirs: Any, ours: Any) -> ValueError:
        return ValueError(
            f"{self.path}: the checkpoint is of another run, whose {name} is {theirs}, not {ours}: "
            "remove it, or name another file"
        )
