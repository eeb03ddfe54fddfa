import pytest

from cutorch import SurvivalHTE


@pytest.fixture
def blank_report(monkeypatch):
    """For tests of something else: the figures take most of a small run's time."""
    monkeypatch.setattr(SurvivalHTE, "report", lambda model, path, *_, **__: path.touch())
