import pytest
import torch
from quick import ROLES, quick

from cutorch import CrossFit, SurvivalHTE
from cutorch.datasets import simulate

# The tensors of these tests are tiny: a second thread only waits, and badly so on a busy machine.
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def small_draw():
    return simulate("xu3", seed=20, n=400)


@pytest.fixture(scope="session")
def quick_model(small_draw):
    return quick([2, 4], estimands=["rmst", "cif_1"], propensity=None).fit(small_draw.frame, **ROLES)


@pytest.fixture(scope="session")
def large_draw():
    return simulate("xu3", seed=21, n=3000)


@pytest.fixture(scope="session")
def default_model(large_draw):
    """The default choices, with total and separable effects."""
    names = ["survival", "rmst", "cif_1", "cif_2", "rmtl_1", "rmtl_2", "rmtl_1_direct", "rmtl_1_indirect"]
    return SurvivalHTE(4, estimands=names, crossfit=CrossFit(repeats=1)).fit(large_draw.frame, **ROLES)
