"""Each kind of input adjusts for what only it holds, within the fold, and survives a checkpoint."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, inputs_of, quick
from rich_cohorts import Tiny, cohort, only
from stand_in_device import META, second_device

from cutorch import CrossFit, InputError, SurvivalHTE
from cutorch.core.grid import Grid
from cutorch.encoders import Vector
from cutorch.encoders.choice import as_encoders
from cutorch.fitting.first_stage import on_grid
from cutorch.lightning import EffectModule
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork, supervision
from cutorch.parallel import ranks
from cutorch.screening import make_cohort

pytestmark = UNBALANCED
ENCODERS = {"note": "text", "scan": "image", "records": "records", "signal": Tiny()}
TABLE = cohort()


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(supervision, "STEPS", 0)
    monkeypatch.setattr(supervision, "LEAST_STEPS", 12)


def fitted(table, encoders=None, roles=None, **choices):
    defaults = {
        "estimands": "rmst",
        "propensity": None,
        "hazards": HazardNetwork(steps=60),
        "encoders": encoders,
    }
    return quick(**defaults | choices).fit(table, **ROLES | (roles or {}))


def error_in_standard_errors(model):
    effect = model.average_effects().iloc[0]
    return abs(effect.estimate / effect.std_error)


def test_without_the_inputs_the_cohort_is_confounded():
    assert error_in_standard_errors(fitted(only(TABLE))) > 5


@pytest.mark.parametrize("name", ENCODERS)
def test_an_input_adjusts_for_the_confounder_that_it_holds_and_is_stored_without_its_cells(name, tmp_path):
    table, own = only(TABLE, name), {name: Tiny()} if name == "signal" else None
    model = fitted(table, {name: ENCODERS[name]}, intervals=True, head="stack")
    assert error_in_standard_errors(model) < 3 and not model.diagnostics().serious
    model.save(path := tmp_path / "model.ckpt")
    loaded = SurvivalHTE.load(path, encoders=own)
    assert loaded.predict(table).equals(model.predict(table))
    assert loaded.predict_interval(table[:5])[0].to_numpy() == pytest.approx(
        model.predict_interval(table)[0][:5], abs=1e-4
    )
    stored = torch.load(path, weights_only=True)["state_dict"]
    trees = tuple(name.removesuffix("children") for name in stored if name.endswith(".children"))
    by_row = [name for name, each in stored.items() if len(table) in each.shape]
    assert all(name.startswith(trees) for name in by_row)  # Trees may have as many nodes by chance.
    assert "FoldNetworks" in str(EffectModule.load_from_checkpoint(path, encoders=own))


def test_arrays_and_records_need_no_setting_and_a_block_of_columns_is_a_vector(briefly):
    model = fitted(only(TABLE, "signal", "records"))
    assert model.summary_.settings["Encoders"] == "signal: Vector; records: Records"
    genes = pd.DataFrame(np.stack(TABLE.signal)).add_prefix("gene_")
    block = fitted(only(TABLE).join(genes), {"genes": Vector("gene_*")})
    assert block.encoding_.names == ("age",)
    assert block.predict(TABLE.join(genes)).to_numpy() == pytest.approx(
        fitted(only(TABLE, "signal")).predict(TABLE)
    )


def trained(name, table, seen):
    own = make_cohort(only(table), **ROLES)
    data = on_grid(own, Grid(np.arange(9) / 2, np.arange(9) / 2), inputs_of(own))
    reader = as_encoders({name: ENCODERS[name]})[name].learn(table[[name]])
    if name == "note":  # So that the network must learn what negates.
        reader = replace(reader, bag=reader.bag[:0])
    return supervision.train_fold(
        reader, reader.read(table[[name]]), data, torch.from_numpy(seen)[None], Stage(0)
    )


@pytest.mark.parametrize("name", ENCODERS)
def test_a_folds_network_never_depends_on_that_folds_outcomes(name, briefly, monkeypatch):
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)  # So that the networks are kept.
    seen = np.arange(600) % 3 > 0
    spoilt = TABLE.assign(**{role: TABLE[role].where(seen, TABLE[role][::-1].to_numpy()) for role in ROLES})
    before, after, other = (
        trained(name, *given)[1] for given in ((TABLE, seen), (spoilt, seen), (spoilt, ~seen))
    )
    assert np.array_equal(before, after) and not np.allclose(before, other)


def test_a_training_rows_score_tells_its_arm_no_better_than_a_new_rows(monkeypatch):
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)
    # A weak sign of the arm among many numbers, by which a network can learn its training rows by heart.
    table, seen = cohort(1500), np.arange(1500) < 500
    signal = np.random.default_rng(0).normal(size=(1500, 100)) + 0.15 * table.treatment.to_numpy()[:, None]
    monkeypatch.setitem(ENCODERS, "signal", torch.nn.Linear(100, 50))
    _, scores = trained("signal", table.assign(signal=list(signal)), seen)
    old, new = (np.corrcoef(scores[rows, 0], table.treatment[rows])[0, 1] for rows in (seen, ~seen))
    assert new > 0.3 and old < new + 0.1


def test_the_network_learns_what_negates_in_a_language_whose_cues_are_not_listed():
    table = cohort(1500)
    sick = table.note.str.contains("Known")
    words = np.where(sick, "Asthma kein. Herzschwäche bekannt.", "Herzschwäche kein. Asthma bekannt.")
    _, scores = trained("note", table.assign(note=words), np.ones(1500, bool))
    assert np.corrcoef(scores[:, 0], sick)[0, 1] > 0.9


def test_noise_teaches_a_network_next_to_nothing():
    table = TABLE.assign(signal=list(np.random.default_rng(1).normal(size=(600, 4))))
    assert trained("signal", table, np.ones(600, bool))[1].std(0).max() < 0.3


DESIGNS = {
    "separable": ({"event": TABLE.event * (1 + TABLE.index % 2)}, {}, {"estimands": "rmtl_1_direct"}),
    "arms": ({"treatment": TABLE.index % 3}, {"arms": [0, 1, 2]}, {"learner": "t"}),
    "entry": (
        {"entry": TABLE.time / 2 * (TABLE.index % 2)},
        {"entry": "entry"},
        {"hazards": HazardNetwork("s", 4, 9)},
    ),
    "history": (
        {"id": TABLE.index},
        {
            "id": "id",
            "history": pd.DataFrame(
                {"id": np.arange(1200) // 2, "time": [0, 1e-4] * 600, "dose": np.arange(1200) % 5}
            ),
        },
        {},
    ),
    "later": (
        {"treatment": np.where(TABLE.treatment, 0, np.nan)},
        {"treatment": None, "treatment_time": "treatment", "grace": 0},
        {},
    ),
    "weights, clusters, modifiers": (
        {"w": 1 + TABLE.index % 3, "c": TABLE.index % 60},
        {"weights": "w", "clusters": "c"},
        {"modifiers": "age"},
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_takes_encoders(design, briefly):
    columns, roles, choices = DESIGNS[design]
    table = only(TABLE, "note", "scan").assign(**columns)
    model = fitted(
        table, {"note": "text", "scan": "image"}, roles, **{"hazards": HazardNetwork(steps=30)} | choices
    )
    assert model.predict(table).notna().all(axis=None) and error_in_standard_errors(model) < 4


def test_an_outside_cohort_is_adjusted_by_encoders_of_its_own(briefly):
    model = fitted(only(TABLE, "note").drop(columns="age"), {"note": "text"})
    assert error_in_standard_errors(model.validate(cohort(seed=1), **ROLES)) < 3
    assert model.score(cohort(seed=1)) < 0.05


def test_every_encoder_predicts_on_another_device(briefly, monkeypatch):
    table = TABLE[:150].assign(vector=TABLE.signal, frozen=TABLE.signal)
    encoders = ENCODERS | {"vector": "vector", "frozen": Tiny().requires_grad_(False)}
    choices = {"hazards": HazardNetwork(width=4, steps=2), "head": "plugin", "propensity": 0.5}
    choices["roles"] = {"accept": "after_baseline"}  # The cohort is confounded, whatever `propensity` says.
    expected = fitted(table, encoders, **choices).predict(table)
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device():
        assert fitted(table, encoders, **choices).predict(table).to_numpy() == pytest.approx(
            expected, abs=0.02
        )


@pytest.mark.parametrize(
    ("words", "whose", "key"),
    [
        (" Died on the ward.", TABLE.event & (TABLE.index % 4 == 0), "after_baseline"),
        (
            " Discharged to hospice.",
            (TABLE.event & (TABLE.index % 3 == 0)) | (TABLE.index % 50 == 0),
            "after_baseline",
        ),
        (" Started tamoxifen.", TABLE.treatment & (TABLE.index % 2 == 0), "arm_in_input"),
    ],
)
def test_a_note_that_tells_the_outcome_or_the_arm_stops_the_fit_with_its_words(words, whose, key, briefly):
    table = only(TABLE).assign(note=TABLE.note + np.where(whose, words, ""))
    with pytest.raises(InputError) as stopped:
        fitted(table, {"note": "text"})
    assert key in [finding.key for finding in stopped.value.findings]
    assert any(repr(word) in str(stopped.value) for word in words.lower().strip(".").split())


def test_a_relatives_death_stops_nothing(briefly):
    table = only(TABLE).assign(note=TABLE.note + np.where(TABLE.index % 4, "", " Father died young."))
    assert not fitted(table, {"note": "text"}).diagnostics().serious


def test_a_second_split_is_refused_beside_a_trained_encoder():
    with pytest.raises(InputError, match="arm_means='hazards'"):
        fitted(only(TABLE, "records"), crossfit=CrossFit(arm_means="regression"))
