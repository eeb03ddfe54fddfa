"""The chance of each arm: known, by the built-in networks, or by the user's classifier."""

from typing import Any

import numpy as np
from jaxtyping import Float
from torch import Tensor

from cutorch.data import Cohort
from cutorch.data.covariates.precision import chances_held
from cutorch.encoders.backbone import is_backbone
from cutorch.networks.inputs import Inputs
from cutorch.networks.objective import Training, held_out
from cutorch.networks.scikit import fit_copy
from cutorch.networks.stage import Stage
from cutorch.nuisance.propensity.fitted import Classifiers, FittedPropensity, Share
from cutorch.nuisance.propensity.network import fit_network
from cutorch.parallel import ranks
from cutorch.parallel.tensors import moved


def cross_fit(
    classifier: Any,
    cohort: Cohort,
    inputs: Inputs,
    training: Training,
    stage: Stage,
    network: FittedPropensity | None = None,
) -> tuple[FittedPropensity, Float[np.ndarray, "row arm"]]:
    """The model, and each row's known or out-of-fold propensity. The `network` may be fitted already."""
    model: FittedPropensity
    if cohort.propensity is not None:
        return Share(np.average(cohort.propensity, 0, cohort.weight)), cohort.propensity
    if inputs.x.shape[1] == 0:
        model = Share(np.bincount(cohort.arm, cohort.weight) / cohort.weight.sum())
        return model, model.predict(inputs.x, None)
    if classifier is None and network is not None:
        model = network
    elif classifier is None or is_backbone(classifier):
        model = fit_network(inputs, cohort.arm, cohort.weight, cohort.cluster, training, stage, classifier)
    else:
        columns = [inputs.schema.for_user(fold) for fold in range(len(training))]

        def fit(fold: int) -> Any:
            seen = training[fold].numpy()
            x = inputs.x[seen][:, columns[fold]]
            return fit_copy(classifier, x, cohort.arm[seen], cohort.weight[seen], stage.seed)

        model = Classifiers(ranks.map_over_ranks(fit, range(len(training))), columns)
    on_device, chunks = moved(model, stage.device), list(held_out(training))

    def predict(chunk: tuple[int, Tensor]) -> np.ndarray:
        fold, rows = chunk
        return on_device.predict(inputs.x[rows.numpy()], fold)

    chances = ranks.map_over_ranks(predict, chunks)
    total = np.zeros((len(cohort), cohort.arms))
    for (_, rows), chance in zip(chunks, chances, strict=True):
        total[rows.numpy()] += chance
    if cohort.balanced_by_weights:  # A fold that lacks a tail's few heavy rows would give them no chance.
        total = np.maximum(
            total / total.sum(1, keepdims=True), np.bincount(cohort.arm, cohort.weight) / len(cohort) / 3
        )
    return model, chances_held(total / total.sum(1, keepdims=True))
