import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from cutorch.core.errors import MissingExtraError
from cutorch.heads.boosted import BoostedFit, import_lightgbm

COUNT_THREADS = """
import os, sys, lightgbm
from cutorch.heads.boosted import BoostedFit

fit, before = BoostedFit([[sys.stdin.read()]], None), len(os.listdir("/proc/self/task"))
fit._boosters
print(len(os.listdir("/proc/self/task")) - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It counts threads in /proc.")
def test_stored_trees_are_read_whole_and_start_no_thread():
    lightgbm, x = import_lightgbm(), np.random.default_rng(0).normal(size=(200, 2))
    booster = lightgbm.train({"num_threads": 1, "verbose": -1}, lightgbm.Dataset(x, x[:, 0]), 8)
    text = booster.model_to_string()
    read = BoostedFit([[text]], np.ones((1, 1))).predict(x, x[:, :1], None)
    assert np.array_equal(read[:, 0], booster.predict(x, num_threads=1))
    command, threads = [sys.executable, "-c", COUNT_THREADS], os.environ | {"OMP_NUM_THREADS": "4"}
    assert subprocess.check_output(command, input=text, text=True, env=threads).strip() == "0"


def test_a_missing_openmp_library_is_named_with_the_way_out(monkeypatch):
    def fail(name):
        raise OSError("Library not loaded: @rpath/libomp.dylib")

    monkeypatch.setattr(importlib, "import_module", fail)
    with pytest.raises(MissingExtraError, match=r"brew install libomp.*libomp\.dylib"):
        import_lightgbm()
