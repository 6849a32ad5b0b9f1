"""The toy inversion stands in for the real one."""

import pytest

from tests.monitoring import toy


@pytest.fixture
def calls(monkeypatch):
    return toy.install(monkeypatch)
