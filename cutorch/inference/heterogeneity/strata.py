"""Each stratum's effect, and their meta-analysis."""

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.populations import Population
from cutorch.stats.pooling import random_effects
from cutorch.stats.sampling import intervals

POOLED, NEW = "pooled", "new"


def stratum_effects(population: Population, level: float) -> pd.DataFrame:
    if (strata := population.scores.cohort.strata) is None:
        raise InputError("This fit has no strata. Fit with strata, or ask subgroup_effects for a covariate.")
    groups = Subgroups.by(population, strata.name)
    if taken := {POOLED, NEW} & set(groups.index):
        raise InputError(f"A stratum is called {taken.pop()!r}, as a row of this table is. Rename it.")
    groups.warn_if_thin(strata.name)
    return intervals(population.stack(lambda position: with_pooled(groups.effects(position))), level)


def with_pooled(effects: pd.DataFrame) -> pd.DataFrame:
    """The strata's table with the rows `POOLED` and `NEW`, which are NaN unless two strata have an effect."""
    used = effects[(effects["std_error"] > 0) & np.isfinite(effects["std_error"])]
    columns = [*effects.columns, "between_sd", "i_squared"]
    added = pd.DataFrame(np.nan, pd.Index([POOLED, NEW], name="group"), columns)
    if len(used) > 1:
        found = random_effects(used["estimate"].to_numpy(), used["std_error"].to_numpy() ** 2)
        errors = [found.std_error, np.hypot(found.std_error, found.between_sd)]
        added = added.assign(**found._asdict() | {"std_error": errors})
    return pd.concat([effects, added.assign(rows=used["rows"].sum())])
