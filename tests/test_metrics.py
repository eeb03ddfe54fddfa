import numpy as np
import pytest

from cutorch import metrics
from cutorch.core.errors import InputError

ESTIMATE, TRUTH = [1.0, -1.0, -2.0, 0.0], [3.0, 1.0, -2.0, 4.0]


def test_each_metric_equals_its_definition_worked_by_hand():
    assert metrics.evaluate(ESTIMATE, TRUTH) == pytest.approx(
        {
            "pehe": 6,
            "average_error": -2,
            "prevalence": 0.75,
            "accuracy": 0.5,
            "gain": 1.25,
            "regret": 0.25,
            "grr": 5,
            "grd": 1,
        }
    )


def test_overlap_weights_act_as_repeated_rows():
    # 0.25 at one half, and 0.125 at either root of π (1 − π) = 1/8.
    propensity = [0.5, 0.5 + 0.125**0.5, 0.5 - 0.125**0.5, 1.0]
    weighted = metrics.evaluate(ESTIMATE, TRUTH, propensity)
    repeated = metrics.evaluate(np.repeat(ESTIMATE, [2, 1, 1, 0]), np.repeat(TRUTH, [2, 1, 1, 0]))
    assert {name: weighted[f"weighted_{name}"] for name in repeated} == pytest.approx(repeated)


def test_the_ratio_is_infinite_when_no_sign_is_wrong():
    assert metrics.grr(TRUTH, TRUTH) == np.inf


@pytest.mark.parametrize(
    "arguments",
    [(np.ones((4, 1)), TRUTH), ([1, np.nan, 1, 1], TRUTH), ([], []), (TRUTH, TRUTH, [1, -1, 1, 1])],
)
def test_what_would_give_a_plausible_wrong_number_is_refused(arguments):
    with pytest.raises(InputError):
        metrics.pehe(*arguments)
