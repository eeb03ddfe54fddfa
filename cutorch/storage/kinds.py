"""The stored format: every kind of thing that a checkpoint may hold, and its fields.

KINDS describes the format that is written. FORMAT_n reads the kinds that the formats up to n stored in
another way than the next one. The others are read alike.
"""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Estimand, Target
from cutorch.core.findings import Finding
from cutorch.core.grid import Grid
from cutorch.core.settings import CrossFit, Numerics
from cutorch.data.coding import Coding
from cutorch.data.covariates.category import Category, Stratum
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.covariates.numeric import Numeric
from cutorch.data.fingerprint import Fingerprint
from cutorch.data.likeness import Extent, Likeness
from cutorch.data.support import Gap, Levels, Range, Support
from cutorch.encoders.backbone import Backbones
from cutorch.encoders.fitted import FittedEncoder, FoldNetworks, Scaled
from cutorch.encoders.image import Image, ImageReader
from cutorch.encoders.own import Own, OwnReader
from cutorch.encoders.pretrained import Pretrained
from cutorch.encoders.records import Records, RecordsReader
from cutorch.encoders.text import Text, TextReader
from cutorch.encoders.vector import Vector, VectorReader
from cutorch.fitting.predictor import Predictor
from cutorch.fitting.representation import Representation
from cutorch.fitting.uncertainty import Posterior
from cutorch.heads.backbone import BackboneFit
from cutorch.heads.boosted import Boosted, BoostedFit
from cutorch.heads.by_fold import ByFold
from cutorch.heads.forest import Forest, ForestFit
from cutorch.heads.linear import Constant, Linear, LinearFit, Plugin, PluginFit
from cutorch.heads.neural import Ensemble, Neural, NeuralFit
from cutorch.heads.residual import Residual, ResidualFit
from cutorch.heads.stack import Stack, StackFit
from cutorch.heads.trees import Trees
from cutorch.inference.average.effects import Averages, Means
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.inference.summary import Summary
from cutorch.learners.meta_learners import FittedLearner
from cutorch.networks.bayes.features import Columns
from cutorch.networks.bayes.network import Network
from cutorch.networks.layers import FoldLinear, Perceptron
from cutorch.networks.views import Views
from cutorch.nuisance.hazards.fitted import FittedNetworks, HazardPosterior
from cutorch.nuisance.hazards.network import HazardNetwork
from cutorch.nuisance.hazards.per_fold import FoldModels
from cutorch.nuisance.hazards.pycox import DeepHit, FittedPycox, LogisticHazard
from cutorch.nuisance.hazards.recurrent import WithRecurrences
from cutorch.nuisance.propensity.fitted import Share
from cutorch.nuisance.propensity.network import PropensityNetwork
from cutorch.storage.frozen import encoders_3, format_1, format_2, networks_3, second_stage_3
from cutorch.storage.frozen.records import PlainRecordsReader
from cutorch.storage.tree import Kind

FORMAT = 4
TEXT_READER = "pretrained finetune vocabulary bag amounts"
IMAGE_READER = "pretrained finetune side channels low span white"
SETTINGS = "depth learning_rate weight_decay dropout_rate patience backbone"

KINDS = {
    # The settings of a fit, and what predicts.
    "crossfit": Kind(CrossFit, "folds repeats arm_means"),
    "numerics": Kind(Numerics, "steps censoring_floor survival_floor propensity_clip add_up"),
    "estimand": Kind(Estimand, "name in_time cause benefit worlds recurrent"),
    "target": Kind(Target, "estimand horizon origin arm versus"),
    "grid": Kind(Grid, "points places"),
    "predictor": Kind(
        Predictor,
        "targets causes grid numerics hazards propensity learner arms features",
        spread="error_model",
    ),
    "posterior": Kind(Posterior, "inflation hazards over_modifiers"),
    "scaled": Kind(Scaled, "centre scale views"),
    "fold_networks": Kind(FoldNetworks, "reader states"),
    "fitted_encoder": Kind(
        FittedEncoder, "name columns reader missing blocks networks scores directions along likeness"
    ),
    # How a cohort was written, and how its covariates are encoded.
    "category": Kind(Category, "name levels shares missing pooled strict"),
    "stratum": Kind(Stratum, "name levels shares missing pooled strict"),
    "encoding": Kind(Encoding, "covariates unnamed codes"),
    "coding": Kind(
        Coding,
        "causes arms time event treatment censored desirable landmark entry deviation history stated "
        "fingerprint arm_values grace sites incomplete recurrent",
    ),
    # Which patients the training data held.
    "support": Kind(Support, "gaps seen"),
    "gap": Kind(Gap, "region arm arm_name rows"),
    "in_range": Kind(Range, "weights low high"),
    "in_levels": Kind(Levels, "name levels"),
    "fingerprint": Kind(Fingerprint, "rows times extents marks chance total"),
    "extent": Kind(Extent, "quantiles crowded reach possible"),
    "likeness": Kind(Likeness, "extents known"),
    # The encoders, as settings and as readers.
    "text": Kind(Text, "model finetune"),
    "text_reader": Kind(TextReader, TEXT_READER),
    "image": Kind(Image, "model finetune"),
    "image_reader": Kind(ImageReader, IMAGE_READER),
    "vector": Kind(Vector, "columns"),
    "vector_reader": Kind(VectorReader, "names in_cells"),
    "own_encoder": Kind(Own, "name"),  # Its module is given again on loading.
    "own_reader": Kind(OwnReader, "encoder shape dtype fixed embeds usual probe start layout width"),
    "pretrained": Kind(Pretrained, "name revision digest reads"),
    # A model of format 3 that is saved again.
    "text_reader_3": Kind(encoders_3.TextReader3, TEXT_READER),
    "image_reader_3": Kind(encoders_3.ImageReader3, IMAGE_READER),
    "pretrained_3": Kind(encoders_3.Pretrained3, "name revision digest reads given"),
    # The encoder of coded records, as a setting and as a fit.
    "records": Kind(Records),
    "codes_reader": Kind(RecordsReader, "levels ages measured centres scales"),
    "records_reader": Kind(PlainRecordsReader, "levels ages measured centres scales"),
    # The modules that all networks are built from.
    "fold_linear": Kind(FoldLinear, "weight bias"),
    "perceptron": Kind(Perceptron, "layers dropout_rate"),
    "columns": Kind(Columns, "read knots inputs"),
    "network": Kind(Network, "columns linear into out slopes bias inputs shapes"),
    "backbones": Kind(
        Backbones, "role states read weight bias probe"
    ),  # The module is given again on loading.
    "views": Kind(Views, "loadings discriminants shares"),
    "representation": Kind(Representation, "views encoders"),
    # The hazard and propensity models, and the encoding of numbers that they read.
    "numeric": Kind(
        Numeric, "name knee origin width mean scale lowest highest missing below above floor ceiling"
    ),
    "hazard_network": Kind(HazardNetwork, "sharing width steps backbone learning_rate weight_decay patience"),
    "hazard_posterior": Kind(HazardPosterior, "network log_base gate link power"),
    "hazard_networks": Kind(FittedNetworks, "sharing arms posteriors"),
    "with_recurrences": Kind(WithRecurrences, "hazards network base"),
    "fold_models": Kind(FoldModels, "models causes steps arms columns"),
    "logistic_hazard": Kind(LogisticHazard, "width epochs"),
    "deephit": Kind(DeepHit, "width epochs ranking"),
    "pycox_networks": Kind(FittedPycox, "joint events censoring arms"),
    "propensity_share": Kind(Share, "chances"),
    "propensity_network": Kind(PropensityNetwork, "network"),
    # A model that was opened from formats 1 to 3 can be saved again.
    **second_stage_3.KINDS,
    "ensemble_3": Kind(networks_3.Ensemble, "linear hidden"),
    "features_3": Kind(networks_3.Features, "factors centre scale directions columns"),
    "hazard_ensemble_3": Kind(
        networks_3.HazardEnsemble, "features members coding level scale link log_base membership weights"
    ),
    "hazard_networks_3": Kind(networks_3.Hazards, "sharing arms", libraries="ensembles"),
    "propensity_network_3": Kind(networks_3.Propensity, "features members weights"),
    "hazard_library_1": Kind(format_1.Library, "weights curves votes", half="side"),
    "hazard_networks_1": Kind(format_1.Hazards, "sharing libraries"),
    "propensity_network_1": Kind(format_1.Propensity, "weights votes"),
    # The heads, as settings and as fits.
    "plugin": Kind(Plugin),
    "plugin_fit": Kind(PluginFit),
    "constant": Kind(Constant),
    "linear": Kind(Linear, "penalty"),
    "linear_fit": Kind(LinearFit, "intercept slopes"),
    "neural": Kind(Neural, f"width steps penalty {SETTINGS}"),
    "head_network": Kind(Ensemble, "linear hidden"),
    "neural_fit": Kind(NeuralFit, "network centre scale"),
    "backbone_fit": Kind(BackboneFit, "network"),
    "boosted": Kind(Boosted, "trees leaves rate"),
    "boosted_fit": Kind(BoostedFit, "folds"),
    "forest": Kind(Forest, "trees leaf"),
    "trees": Kind(Trees, "roots feature threshold", children="children_of", sums="values"),
    "forest_fit": Kind(ForestFit, "forests"),
    "leftover": Kind(Residual, "head"),
    "leftover_fit": Kind(ResidualFit, fit="rest"),
    "by_fold": Kind(ByFold, "fits unread"),
    "stack": Kind(Stack, "heads rule"),
    "stack_fit": Kind(StackFit, "names fits weights"),
    "learner": Kind(FittedLearner, "name fits", plugin="smoother"),
    # The answers that outlive the rows.
    "means": Kind(Means, "name worlds in_time benefit value covariance recurrent", freedom="dof"),
    "averages": Kind(Averages, "outcomes arms"),
    "summary": Kind(Summary, "adjusted diagnostics settings aalen_johansen shifts heterogeneity"),
    # The checks of a fit.
    "diagnostics": Kind(
        Diagnostics,
        "arms follow_up floored balance calibration concordance warnings serious accepted findings "
        "weights history_balance starts",
    ),
    "finding": Kind(Finding, "key text columns fix when ask kind"),
}


def _fingerprint(quantiles: dict[str, tuple[float, ...]], **fields: Any) -> Fingerprint:
    """Up to format 3 only five quantiles were kept, so the ends are extrapolated from those."""
    extents = {
        name: Extent((low, lower, median, upper, high), (2 * low - lower, 2 * high - upper))
        for name, (low, lower, median, upper, high) in quantiles.items()
    }
    return Fingerprint(extents=extents, **fields)


def _hazard_network(sharing: str, width: int, steps: int | None, **optimiser: Any) -> HazardNetwork:
    """Up to format 3 it had an optimiser's settings too, which mean nothing to a sampler."""
    return HazardNetwork(sharing, width, steps)


def _stack(heads: tuple[Any, ...], rule: str) -> Stack:
    """The default was stored as its members, and stays the default."""
    default = heads == (Plugin(), Constant(), Linear(), Neural(), Boosted())
    return Stack(rule=rule) if default else Stack(heads, rule)


def _summary_1(averages: pd.DataFrame, diagnostics: Diagnostics, settings: dict[str, str]) -> Summary:
    """One long table, with three rows for each population and estimand: two worlds, then their effect."""
    adjusted = {
        str(population): Averages(
            tuple(_means_1(rows) for _, rows in table.groupby("estimand", sort=False)), ()
        )
        for population, table in averages.groupby("population", sort=False)
    }
    return Summary(adjusted, diagnostics, settings)


def _means_1(rows: pd.DataFrame) -> Means:
    name, (first, second, effect) = rows["estimand"].iloc[0], rows["std_error"] ** 2
    shared = (first + second - effect) / 2
    return Means(
        name=name,
        worlds=tuple(rows["world"])[:2],
        in_time=name.startswith(("rmst", "rmtl")),
        benefit=1 if name.startswith(("survival", "rmst")) else -1,
        value=rows["estimate"].to_numpy()[:2],
        covariance=np.array([[first, shared], [shared, second]]),
        dof=float(rows["freedom"].iloc[0]),
    )


FORMAT_3: dict[str, Any] = {
    **second_stage_3.READERS,
    "ensemble": KINDS["ensemble_3"],
    "features": KINDS["features_3"],
    "hazard_network": _hazard_network,
    "hazard_ensemble": KINDS["hazard_ensemble_3"],
    "hazard_networks": KINDS["hazard_networks_3"],
    "propensity_network": KINDS["propensity_network_3"],
    "fold_networks": lambda reader, states: FoldNetworks(reader, [[state] for state in states]),
    "fingerprint": _fingerprint,
    "text_reader": encoders_3.text_reader,
    "image_reader": encoders_3.image_reader,
    "pretrained": dict,
}
FORMAT_2: dict[str, Any] = {
    "terms": networks_3.Features,
    "hazard_library": format_2.hazards,
    "hazard_curves": dict,
    "propensity_network": format_2.propensity,
    "neural_fit": format_2.head,
}
FORMAT_1: dict[str, Any] = {
    # No cause was good news.
    "estimand": lambda **fields: KINDS["estimand"](**fields, benefit=1 if fields["cause"] is None else -1),
    "hazard_library": KINDS["hazard_library_1"],
    "hazard_networks": format_1.Hazards,
    "propensity_network": format_1.Propensity,
    "propensity_share": lambda value: Share(np.array([1 - value, value])),
    "linear_fit": LinearFit.of,
    "stack": _stack,
    "summary": _summary_1,
}

READERS: dict[int, dict[str, Any]] = {
    FORMAT: KINDS,
    3: KINDS | FORMAT_3,
    2: KINDS | FORMAT_3 | FORMAT_2,
    1: KINDS | FORMAT_3 | FORMAT_2 | FORMAT_1,
}
