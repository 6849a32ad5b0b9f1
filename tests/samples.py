"""Small surveys in a temporary folder, to be saved again in other ways."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.survey import read_survey

DATA = Path(__file__).parent / "survey" / "data"


class Files:
    """A copy of one of the samples, and the survey that it gave before any change."""

    def __init__(self, sample, folder):
        self.sample, self.folder = DATA / sample, folder
        self.restore()
        self.clean = self.read()

    def restore(self):
        shutil.copytree(self.sample, self.folder, dirs_exist_ok=True)

    def read(self):
        return read_survey(self.folder / "survey.toml")

    def text(self, name):
        return (self.folder / name).read_text(encoding="utf-8")

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def replace(self, name, old, new):
        assert old in self.text(name)
        self.write(name, self.text(name).replace(old, new))

    def table(self, name):
        return pd.read_csv(self.sample / f"{name}.csv")

    def save(self, name, frame, **options):
        frame.to_csv(self.folder / f"{name}.csv", index=False, **options)

    def set(self, lines):
        """Add settings at the top level."""
        self.write("survey.toml", lines + "\n" + self.text("survey.toml"))

    def options(self, table, lines="", file=None):
        """Give a table a section of its own."""
        self.replace("survey.toml", f'{table} = "{table}.csv"\n', "")
        self.write(
            "survey.toml", f'{self.text("survey.toml")}\n[{table}]\nfile = "{file or table + ".csv"}"\n{lines}\n'
        )

    def assert_unchanged(self):
        survey = self.read()
        assert (survey.name, survey.beam_names) == (self.clean.name, self.clean.beam_names)
        names = ["times"] if survey.kind == "box" else ["reading_interval", "wind_interval", "height"]
        for name in ["starts", "ends", "x", "y", "readings", "wind", *names]:
            np.testing.assert_allclose(getattr(survey, name), getattr(self.clean, name), 0, 1e-6, err_msg=name)
        return survey

    def assert_refused(self, *words):
        with pytest.raises(ValueError) as caught:
            self.read()
        message = str(caught.value)
        assert "\n" not in message and message.startswith(str(self.folder))
        for word in words:
            assert word in message.replace(str(self.folder), "")


@pytest.fixture
def field(tmp_path):
    return Files("field-v1", tmp_path / "field")


@pytest.fixture
def box(tmp_path):
    return Files("box-v1", tmp_path / "box")
