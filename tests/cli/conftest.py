import pytest
from hydra._internal.hydra import Hydra
from hydra.types import RunMode
from matplotlib.figure import Figure

from cutorch import SurvivalHTE


@pytest.fixture
def blank_report(monkeypatch):
    """For tests of something else: the figures take most of a small run's time."""
    monkeypatch.setattr(SurvivalHTE, "report", lambda model, path, *_, **__: path.touch())


@pytest.fixture
def blank_figures(monkeypatch):
    """For a study's tables: drawing its five figures takes longer than its fits."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def composed_once(monkeypatch):
    """Hydra composes the whole config a second time for this one key, which only an override ever sets."""

    def mode(hydra, config_name, overrides):
        return RunMode.MULTIRUN if "hydra.mode=MULTIRUN" in overrides else None

    monkeypatch.setattr(Hydra, "get_mode", mode)
