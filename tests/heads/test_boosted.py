import importlib

import numpy as np
import pytest

from cutorch.core.errors import MissingExtraError
from cutorch.heads.boosted import BoostedFit, import_lightgbm


@pytest.mark.parametrize("leaves", [1, 2, 31])
def test_the_trees_as_arrays_give_lightgbms_predictions(leaves):
    lightgbm, x = import_lightgbm(), np.random.default_rng(0).normal(size=(600, 3))
    settings = {"num_threads": 1, "verbose": -1, "num_leaves": max(leaves, 2)}
    booster = lightgbm.train(settings, lightgbm.Dataset(x, 1 + (leaves > 1) * x[:, 0] * x[:, 1]), 8)
    read = BoostedFit.of([[booster.model_to_string()]], np.full((1, 1), 3.0)).predict(x, x[:, :1], None)
    assert read[:, 0] == pytest.approx(3 * booster.predict(x, num_threads=1), abs=1e-12)


def test_a_missing_openmp_library_is_named_with_the_way_out(monkeypatch):
    def fail(name):
        raise OSError("Library not loaded: @rpath/libomp.dylib")

    monkeypatch.setattr(importlib, "import_module", fail)
    with pytest.raises(MissingExtraError, match=r"brew install libomp.*libomp\.dylib"):
        import_lightgbm()
