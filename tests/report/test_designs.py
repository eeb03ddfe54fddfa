"""The page of each study design, with its figures drawn."""

import re

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw
from quick import ROLES, quick
from scipy import special

from cutorch import report

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


@pytest.fixture(scope="module")
def three_arms():
    return analyse(draw(rows=3000, arms=3), lambda x: x[:, [1, 1, 1, 1]])


@pytest.fixture
def frame():
    random, rows = np.random.default_rng(0), 800
    arm, age = random.integers(2, size=rows), random.normal(60, 10, rows)
    death, end = random.exponential(4 + 4 * arm), random.uniform(2, 20, rows)
    columns = {"time": np.minimum(death, end), "event": 1 * (death < end), "treatment": arm, "age": age}
    return pd.DataFrame(columns | {"sex": random.choice(["f", "m"], rows)})


def test_several_arms_go_by_their_labels_and_get_a_rule_that_chooses_among_them(three_arms, read):
    page, tables = read(three_arms, drawn=True, subgroups="stage"), three_arms.tables()
    for arm in "BC":
        assert f"Event-free survival at time 1, arm {arm} against arm A" in page["findings"]
        assert f"Give arm {arm}" in page["policy"]
    assert not re.search(
        r"(?i)\b(treated|control|nan)\b",
        " ".join(page[each] for each in ("findings", "averages", "patients", "policy", "checks")),
    )
    assert "are for two arms" in page["sensitivity"]
    np.testing.assert_allclose(
        tables["average_effects"]["Adjusted effect, upper"], 100 * three_arms.average_effects()["upper"][:2]
    )


def test_the_forests_row_of_all_patients_has_the_intervals_of_the_first_screen(three_arms):
    row = three_arms.tables(primary="cif_1_t1", subgroups="stage")["forest_2"].iloc[0]
    ratio = three_arms.average_effects(scale="ratio").loc["cif_1_t1_C_vs_A"]
    assert list(row[["Risk ratio, lower", "Risk ratio, upper"]]) == pytest.approx(
        list(ratio[["lower", "upper"]])
    )


def test_one_planned_arm_has_an_interval_of_its_own(three_arms):
    tables = three_arms.tables(primary="cif_1_t1_C_vs_A")
    row = tables["average_effects"].iloc[0]
    assert tables["populations"]["Everyone, upper"][row.name] == row["Adjusted effect, upper"]
    expected = 100 * three_arms.average_effects().loc["cif_1_t1_C_vs_A"]
    assert row["Outcome, name"] == "cif_1_t1_C_vs_A"
    assert row["Adjusted effect, upper"] == pytest.approx(
        expected["estimate"] + special.ndtri(0.975) * expected["std_error"]
    )
    assert row["Adjusted effect, upper"] < expected["upper"]


def test_every_public_figure_takes_several_arms(three_arms):
    name = "survival_t1_C_vs_A"
    arguments = {"plot_curves": ["survival"], "plot_subgroups": [name, "stage"]}
    arguments |= {each: [] for each in ("plot_overlap", "plot_balance", "plot_calibration")}
    axes = {
        each: getattr(report, each)(three_arms, *arguments.get(each, [name])).axes[0]
        for each in set(report.__all__) - {"plot_explanation"}
    }
    for each in ("plot_curves", "plot_overlap"):
        assert axes[each].get_legend_handles_labels()[1] == ["Arm A", "Arm B", "Arm C"]
    lines, labels = (
        report.plot_curves(three_arms, "survival", difference=True).axes[0].get_legend_handles_labels()
    )
    assert labels == ["Arm B", "Arm C"]
    assert lines[1].get_ydata()[-1] == pytest.approx(100 * three_arms.average_effects()["estimate"][name])
    assert "arm C against arm A" in axes["plot_predictions"].get_title("left")


def test_delayed_entry_stays_on_the_users_scale_and_counts_rows_once_they_enter(frame, read):
    frame = frame.assign(
        time=50 + frame["time"], entered=50 + np.random.default_rng(1).uniform(-1, 3, len(frame))
    )
    frame = frame[frame["time"] > frame["entered"]]
    model = quick(55, propensity=None, head="constant").fit(frame, **ROLES, entry="entered", landmark=51)
    page, tables = read(model, drawn=True, time_unit="years"), model.tables(time_unit="years")
    assert "Event-free time from 51 years to 55 years" in page["averages"]
    assert (
        "Patients with this cohort’s covariates" in page["findings"]
        and "event-free at 51 years" in page["findings"]
    )
    assert "Independent entry" in page["assumptions"] and "A fair landmark" in page["assumptions"]
    assert (
        "cannot be computed under delayed entry" in page["sensitivity"]
        and "means of doubly robust" not in page["methods"]
    )
    assert "Source population" in tables["populations"]
    at_risk = (frame["entered"] < 52) & (frame["time"] >= 52)
    assert list(tables["numbers_at_risk"]["52 years"]) == list(at_risk.groupby(frame["treatment"]).sum())
    kept = frame[frame["time"] > 51]
    assert list(tables["flow"]["Rows"][:3]) == [len(frame), len(frame) - len(kept), len(kept)]
    assert tables["follow_up"]["All"]["Person-years"] == pytest.approx(
        (kept["time"] - kept["entered"].clip(51)).sum()
    )
    assert report.plot_curves(model, "survival").axes[0].get_xlim()[0] == 51


def test_a_per_protocol_effect_says_what_it_assumes_and_shows_its_weights(frame, read):
    random = np.random.default_rng(1)
    frame = frame.assign(id=frame.index, stopped=random.uniform(0, 30, len(frame)))
    frame["stopped"] = frame["stopped"].where(frame["stopped"] < frame["time"])
    visits = pd.concat(frame[["id"]].assign(time=time, crp=random.normal(size=len(frame))) for time in (0, 1))
    model = quick(head="constant", propensity=0.5).fit(
        frame, **ROLES, id="id", history=visits, deviation="stopped"
    )
    page = read(model)
    assert "per-protocol effect" in page["findings"] and "stopping was not" in page["findings"]
    assert "· per protocol" in page["findings"] and "patients kept on treatment" in page["findings"]
    assert not re.search("needs no|Fit again", page["sensitivity"])
    assert all("doubly robust" in page[each] for each in ("assumptions", "methods"))
    assert "Mean weight" in page["weights"] and "Balance of the values that change" in page["weights"]
    assert "“crp”" in page["assumptions"] and "sequential outcome regressions" in page["methods"]
    assert model.tables()["follow_up"]["All"]["Censored on leaving the treatment"] == frame["stopped"].count()


@pytest.mark.parametrize("modifiers", [["age"], ["sex"], ["sex", "age"]])
def test_the_effect_is_drawn_over_chosen_modifiers(frame, read, modifiers):
    model = quick(estimands="survival", head="linear", modifiers=modifiers, propensity=0.5).fit(
        frame, **ROLES
    )
    page = read(model, drawn=True)
    assert f"The effect over “{modifiers[0]}”" in page["whom"]
    assert "alone, by regression of the doubly robust score" in page["methods"]


def test_an_outside_cohort_is_called_one(frame, read, tmp_path):
    model = quick(estimands="survival", head="linear", propensity=0.5).fit(frame[:400], **ROLES)
    page = read(model.validate(frame[400:], **ROLES, propensity=0.5))
    assert "a model fitted to other data" in page["methods"] and "in 400 patients" in page["methods"]
    assert "validation on outside data" in (tmp_path / "report.html").read_text(encoding="utf-8")
