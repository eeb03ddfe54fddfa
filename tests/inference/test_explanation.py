"""Shapley values, against their definition: the mean gain over every order of the players."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick

from cutorch import InputError, SurvivalHTE
from cutorch.cli import main
from cutorch.data import Encoding
from cutorch.encoders import Vector
from cutorch.heads import Boosted, Stack
from cutorch.inference.heterogeneity.explanation import CAVEAT, stand_ins
from cutorch.report import plot_explanation
from cutorch.stats.shapley import shapley_values

pytestmark = UNBALANCED
GENES = [f"gene_{each}" for each in range(40)]
PLAYERS = {"age": ["age"], "base": ["base"], "genes": GENES}


@pytest.fixture(scope="module")
def table():
    """The effect goes with a trait that is spread over the genes, and less with age."""
    random, rows = np.random.default_rng(0), 700
    trait, age, arm = random.normal(size=rows), random.normal(60, 10, rows), random.integers(0, 2, rows)
    time = random.exponential(3 * np.exp((arm - 0.5) * (1.5 * trait + 0.05 * (age - 60))))
    genes = pd.DataFrame(trait[:, None] + random.normal(size=(rows, len(GENES))), columns=GENES)
    stage = random.choice(np.array(["I", "II", "III", None]), rows)
    return genes.assign(age=age, base=stage, time=time.clip(max=5), event=time < 5, treatment=arm)


@pytest.fixture(scope="module")
def model(table):
    head = Stack(["plugin", "linear", Boosted(trees=20)])
    return quick(head=head, encoders={"genes": Vector("gene_*")}).fit(table, **ROLES)


def by_definition(model, patient, background, players):
    def worth(present):
        own = {column: patient[column] for name in present for column in players[name]}
        return model.predict(background.assign(**own))["rmst_t4"].mean()

    orders = list(permutations(players))
    known = {each: worth(each) for each in {frozenset(o[:n]) for o in orders for n in range(len(o) + 1)}}

    def gain(name, order):
        before = frozenset(order[: order.index(name)])
        return known[before | {name}] - known[before]

    return [known[frozenset()], *(np.mean([gain(name, each) for each in orders]) for name in players)]


def test_a_small_case_is_exact_and_a_category_or_block_is_one_player(model, table):
    found = model.explain(table[3:5], "rmst_t4", background=table[10:30])
    assert list(found) == ["base", "age", "base (covariate)", "genes"] and list(found.index) == [3, 4]
    expected = [by_definition(model, table.loc[row], table[10:30], PLAYERS) for row in (3, 4)]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_importance_counts_a_block_as_one(model):
    shares = model.variable_importance().loc["rmst_t4", "share"]
    assert sorted(shares.index) == ["age", "base", "genes"] and shares["genes"] > 0.6


def test_a_checkpoint_explains_alike_and_a_row_does_not_depend_on_the_others(model, table, tmp_path):
    model.save(tmp_path / "model.ckpt")
    found = SurvivalHTE.load(tmp_path / "model.ckpt").explain(table[:4], "survival_t4")
    np.testing.assert_allclose(found.sum(axis=1), model.predict(table[:4])["survival_t4"], atol=1e-10)
    np.testing.assert_allclose(found[2:3], model.explain(table.iloc[2], "survival_t4"), atol=1e-10)
    assert model.explain(table[:0], "survival_t4").shape == (0, 4)
    with pytest.raises(InputError, match="Choose from survival_t4"):
        model.explain(table[:1], "survival")
    with pytest.raises(InputError, match="background has no rows"):
        model.explain(table[:1], "survival_t4", table[:0])


@pytest.mark.parametrize("name", ["1/stack", "2/arms", "2/modifiers", "2/gaps", "3/views"])
def test_the_released_checkpoints_explain(name):
    model = SurvivalHTE.load(Path(__file__).parents[1] / "checkpoints" / f"format_{name}.ckpt")
    patient = {
        each.name: each.levels[-1] if hasattr(each, "levels") else each.highest
        for each in model._model.inputs.covariates
    }
    predicted = model.predict(patient).iloc[0]
    found = model.explain(patient, predicted.index[-1]).iloc[0]
    assert list(found.index) == ["base", *patient]
    assert found.sum() == pytest.approx(predicted.iloc[-1], abs=1e-7)


def test_a_column_of_the_users_own_hazards_is_a_player(table):
    class ByWard:
        columns = ("ward",)

        def fit(self, data):
            self.steps = data.steps

        def predict(self, x, raw):
            east = torch.tensor((raw["ward"] == "east").to_numpy(float))
            hazard = torch.stack([0.1 + 0 * east, 0.02 + 0.1 * east * x[:, 0].sigmoid()], 1)
            return hazard[..., None, None].expand(-1, -1, 1, self.steps), torch.zeros(len(x), 2, self.steps)

    rows = table[["age", *ROLES]].assign(ward=np.where(table.index % 2, "west", "east"))
    model = quick(hazards=ByWard(), learner="plugin", head="stack").fit(rows, **ROLES)
    expected = by_definition(model, rows.loc[0], rows[1:9], {"age": ["age"], "ward": ["ward"]})
    np.testing.assert_allclose(model.explain(rows[:1], "rmst_t4", rows[1:9]).iloc[0], expected, atol=1e-6)
    assert model.variable_importance().loc["rmst_t4"].index[0] == "ward"
    with pytest.raises(InputError, match="as background="):
        model.explain(rows[:1], "rmst_t4")


def test_walks_are_exact_for_pairs_and_close_beyond():
    random = np.random.default_rng(0)
    own, others = random.normal(1, 0.3, 10), random.normal(size=(16, 10))

    def game(present, other):
        x = np.where(present, own, others[other])
        return np.c_[x[:, 0] + x[:, 1] * x[:, 2] + np.sin(x[:, 3] * x[:, 2]), np.tanh(x[:, :9].sum(1) / 3)]

    (base, exact), (start, walked) = (shapley_values(game, 10, 16, budget) for budget in (2**14, 2**13))
    np.testing.assert_allclose(start, base)
    np.testing.assert_allclose(walked.sum(0), exact.sum(0))
    np.testing.assert_allclose(walked[:, 0], exact[:, 0], atol=1e-12)
    assert 0 < np.abs(walked - exact)[:, 1].max() < 0.05 * exact[:, 1].max() and not walked[9].any()


def test_the_stand_ins_are_like_the_cohort_in_each_covariate():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": random.normal(60, 10, 2000),
            "marker": random.lognormal(0, 1.5, 2000),
            "flag": 1.0 * (random.random(2000) < 0.2),
            "rare": 1.0 * (random.random(2000) < 0.03),
            "dose": np.where(random.random(2000) < 0.25, np.nan, random.random(2000)),
            "stage": random.choice(["I", "II", "III"], 2000, p=[0.6, 0.3, 0.1]),
        }
    )
    encoding = Encoding.learn(frame)
    real, made = encoding.transform(frame), stand_ins(encoding, 256)
    np.testing.assert_allclose(made.mean(0), real.mean(0), atol=0.03)
    np.testing.assert_allclose(made.std(0), real.std(0), atol=0.08)
    assert set(made[:, 2:4].flat) == set(real[:, 2:4].flat)


def test_the_figure_steps_from_the_base_to_the_prediction(model, table):
    (ax,) = plot_explanation(model, table.iloc[[1]].assign(age=63, base=None), "survival_t4").axes
    labels = {each.get_text() for each in ax.get_yticklabels()}
    assert labels == {"Base", "age = 63", "base missing", "genes", "Predicted effect"}
    predicted = model.predict(table.iloc[[1]].assign(age=63, base=None))["survival_t4"].item()
    assert ax.patches[-1].get_x() + ax.patches[-1].get_width() == pytest.approx(100 * predicted)
    assert CAVEAT in ax.get_title("right")
    with pytest.raises(InputError, match="one patient"):
        plot_explanation(model, table[:2], "survival_t4")


def test_the_command_adds_the_shares_and_draws_them(model, table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model.save("model.ckpt")
    table[:2].to_csv("new.csv", index_label="id")
    command = ["predict", "model.ckpt", "new.csv", "-o", "out.csv", "--id", "id"]
    for wrong in (["--figure", "why.pdf"], ["--explain", "rmst"], ["--explain", "--figure", "why.png"]):
        assert main([*command, *wrong]) == 1
    assert main([*command, "--explain", "rmst_t4", "--figure", "why.pdf"]) == 0
    assert CAVEAT in capsys.readouterr().err and b"/Count 2" in Path("why.pdf").read_bytes()
    found = pd.read_csv("out.csv")
    assert list(found)[:5] == ["id", "survival_t4", "rmst_t4", "rmst_t4_share_base", "rmst_t4_share_age"]
    np.testing.assert_allclose(found.iloc[:, 3:], model.explain(table[:2], "rmst_t4"), atol=1e-9)
    assert main([*command, "--overwrite", "--explain"]) == 0
    assert pd.read_csv("out.csv").shape == (2, 11)
