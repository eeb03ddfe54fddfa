"""What the page concludes, and when it must not. Most evidence here comes from a known law."""

import re
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw, patients
from quick import ROLES, quick

from cutorch import InputError
from cutorch.analysis import Analysis
from cutorch.core.findings import Finding, warn
from cutorch.core.serious import SERIOUS
from cutorch.inference.policy.rules import RuleSearch
from cutorch.inference.populations import Population

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def with_effect(size, **arguments):
    """Survival's effect is exactly this many standard errors, whatever the draw; the incidence mirrors it."""
    cross_fitted = draw(**arguments)
    found = analyse(cross_fitted).average_effects().iloc[0]
    shift = (size * found["std_error"] - found["estimate"]) * np.array([[0, 0], [1, -1]])
    return analyse(replace(cross_fitted, mean=cross_fitted.mean + shift))


@pytest.fixture
def two_effects(monkeypatch):
    """The known law's second effect mirrors its first, so a report would leave it out."""
    monkeypatch.setattr("cutorch.report.results._once_each", lambda scores, _: scores.targets)


def troubled(analysis, **fields):
    diagnostics = replace(analysis.summary_.diagnostics, **fields)
    return Analysis(replace(analysis.summary_, diagnostics=diagnostics), analysis._scored)


def trial(rows=1200, seed=0, rates=((0.1, 0.1), (0.05, 0.4)), labels=("died", "discharged")):
    """Each arm's rate of each cause is far from the other's, so that no draw hides the direction."""
    random = np.random.default_rng(seed)
    arm = random.integers(2, size=rows)
    waits = random.exponential(1 / np.array(rates)[arm])
    event = np.where(waits.min(1) > 6, "censored", np.array(labels)[waits.argmin(1)])
    columns = {"time": waits.min(1).clip(max=6), "event": event, "treatment": arm}
    return pd.DataFrame(columns | {"egfr": random.uniform(10, 110, rows)})


@pytest.mark.parametrize(
    ("size", "headline", "verdict"),
    [
        (6, "Compared with control, treatment raises event-free survival at time 1.", "Favours treatment"),
        (-6, "Compared with control, treatment lowers event-free survival at time 1.", "Favours control"),
        (
            2.1,
            "There is no clear average effect on event-free survival at time 1.",
            "Not clear, allowing for 2 tests",
        ),
        (1, "There is no clear average effect on event-free survival at time 1.", "No clear difference"),
    ],
)
@pytest.mark.usefixtures("two_effects")
def test_the_verdict_follows_the_effect_and_allows_for_the_outcomes_tested(read, size, headline, verdict):
    findings = read(with_effect(size))["findings"]
    assert headline in findings and verdict in findings
    assert "no primary outcome was named" in findings and "years" not in findings


def test_an_effect_that_mirrors_another_is_neither_shown_nor_counted_as_a_test(read):
    page = read(with_effect(2.1))
    assert "treatment raises event-free survival" in page["findings"]
    assert "Risk of the event by" not in page["findings"] + page["averages"]


def test_the_planned_effect_leads_and_is_not_corrected_for_the_others(read):
    page = read(with_effect(2.1), primary="cif_1_t1", outcome="stroke", time_unit="years")
    assert page["findings"].startswith(
        "Primary outcome, as planned Compared with control, treatment lowers the risk of stroke by 1 year."
    )
    assert "(p = 0.036)" in page["findings"]  # Twice the normal tail beyond 2.1.
    assert "The primary outcome was the risk of stroke by 1 year" in page["methods"]


@pytest.mark.usefixtures("two_effects")
def test_a_planned_effect_that_failed_still_leads(read):
    cross_fitted = with_effect(0)._scored.scores
    findings = read(
        analyse(replace(cross_fitted, mean=cross_fitted.mean + np.array([[0, 0], [0, 0.3]]))),
        primary="survival",
    )["findings"]
    assert "as planned There is no clear average effect on event-free survival at time 1. " in findings
    assert "secondary outcomes? Treatment raises the risk of the event" in findings


def test_heterogeneity_is_claimed_where_it_is_real_and_marked_as_exploratory(read):
    cross_fitted = draw(rows=3000)
    page = read(analyse(cross_fitted, lambda x: x[:, [1, 1]]))
    assert "(Exploratory) Yes: there is evidence of heterogeneity" in page["findings"]
    assert "lean most on “marker”" in page["findings"] and "picked after seeing the data" in page["whom"]
    assert all("? Exploratory" in page[each][:45] for each in ("heterogeneity", "whom", "policy"))
    backwards = read(analyse(replace(cross_fitted, effects=-cross_fitted.effects), lambda x: x[:, [1, 1]]))[
        "findings"
    ]
    assert "no evidence of heterogeneity" in backwards and "lean most on" not in backwards


def test_under_poor_overlap_the_findings_are_about_the_overlap_population(read):
    frame = patients(3000, np.random.default_rng(0))
    analysis = analyse(draw(frame=frame, propensity=np.where(frame["marker"] < 0, 0.002, 0.5)))
    page = read(analysis)
    findings = page["findings"]
    assert findings.startswith("These data cannot answer the question for everyone")
    overlap, everyone = (
        100 * analysis.average_effects(each)["estimate"].iloc[0] for each in ("overlap", "all")
    )
    assert float(re.search(r"(\S+) percentage points", findings)[1]) == pytest.approx(overlap, abs=0.05)
    assert "as strong as" not in findings and "overlap population’s risk ratio" in findings
    beside = re.findall(r"(?:in whom the effect is|for the effect in everyone:) (\S+)", page["sensitivity"])
    assert [float(each) for each in beside] == pytest.approx([everyone] * 3, abs=0.05)


def test_what_was_accepted_is_marked_in_every_output(tmp_path, undrawn_page):
    finding = Finding("arm_coding", "The fault.", fix={"treated": "a cell"})
    analysis = troubled(with_effect(6, rows=300), findings=(finding,), accepted=[finding.key])
    page = analysis.report(tmp_path / "a.html", export=True).read_text("utf-8")
    assert SERIOUS[finding.key] in page[page.index("<body>") : page.index("<nav")]
    assert "The fault." in page and "a cell" not in page
    opening = docx.Document(analysis.report(tmp_path / "a.docx")).paragraphs[:4]
    assert any(SERIOUS[finding.key] in each.text for each in opening)
    for file in (tmp_path / "a_files").iterdir():
        assert file.suffix == ".pdf" or finding.key in file.read_text("utf-8"), file.name
    assert all(finding.key in each.attrs["accepted"] for each in analysis.tables().values())


def test_a_serious_finding_of_the_reports_own_analyses_is_printed_and_does_not_stop_it(read):
    def predict(x):
        warn("other_units", "A doubt.")
        return x[:, [1, 1]]

    assert "A doubt." in read(analyse(draw(rows=300), predict))["warnings"]


def test_every_exported_file_says_which_population_it_is_about(tmp_path, undrawn_page):
    frame = patients(1000, np.random.default_rng(0))
    analysis = analyse(draw(frame=frame, propensity=np.where(frame["marker"] < 0, 0.002, 0.5)))
    folder = analysis.report(tmp_path / "a.html", export=True).with_name("a_files")
    whom = {file.stem: set(pd.read_csv(file)["population"]) for file in folder.glob("*.csv")}
    assert whom["ratios"] == {"the overlap population"} and whom["unadjusted"] == {"all patients"}
    assert "Population: the overlap population" in (folder / "curves_1.svg").read_text("utf-8")
    assert "Population: all patients" in (folder / "confounding.svg").read_text("utf-8")
    assert analysis.tables()["ratios"].attrs["population"] == "the overlap population"


def test_an_accepted_horizon_past_follow_up_is_stated_as_an_extrapolation(read):
    model = quick(9, head="constant", propensity=0.5).fit(
        trial(300, rates=[[0.1]] * 2, labels=["died"]), **ROLES, accept=["past_follow_up", "follow_up"]
    )
    page = read(model)
    assert page["findings"].startswith("Extrapolated past follow-up.")
    assert "its effects are extrapolated" in page["methods"]


def test_good_news_turns_every_verdict_and_rule_and_a_mix_has_none(read):
    model = quick(head="constant", propensity=0.5).fit(trial(), **ROLES, desirable=["discharged"])
    page, tables = read(model), model.tables()
    assert "treatment lowers the risk of death" in page["findings"]
    assert "Treatment raises the chance of discharge" in page["findings"]
    assert "it would choose treatment for everyone" in page["findings"]
    assert "Favours control" not in page["averages"]
    assert page["averages"].count("Neither good nor bad in itself") == 2
    assert set(tables["rules"]["Outcome, name"]) == {
        f"{kind}_{cause}_t4" for kind in ("cif", "rmtl") for cause in ("died", "discharged")
    }
    assert (tables["policy_value"]["Gain over control for all"] > 0).all()


def test_where_the_only_event_is_good_news_less_waiting_favours_treatment(read):
    model = quick(head="constant", propensity=0.5).fit(
        trial(rates=[[0.1], [0.4]], labels=["hired"]), **ROLES, desirable=True
    )
    findings = read(model, outcome="a job")["findings"]
    assert "treatment lowers the share still without a job" in findings and "Favours treatment" in findings
    assert "one more case of a job" in findings and "Number needed to treat" in findings


def test_no_advice_covers_patients_whom_an_arm_lacked(read):
    frame = trial(rates=[[0.4], [0.1]], labels=["died"])
    frame = frame[(frame["egfr"] > 15) | (frame["treatment"] == 0)]
    model = quick(head="constant", propensity=None).fit(frame, **ROLES)
    page = read(model)
    for section in ("findings", "policy"):
        assert re.search(r"The data say nothing about the \d+ patients with 'egfr' below 1\d", page[section])
    assert model.tables()["rules"]["Rule"].str.match("No advice: 'egfr'").all()


@pytest.mark.usefixtures("two_effects")
def test_an_interval_that_excludes_zero_beside_an_unclear_verdict_is_explained(read):
    findings = read(with_effect(2.1))["findings"]
    assert "Its interval excludes zero, but is not corrected" in findings
    assert (
        "No other effect is clear, allowing for the 2 effects tested. For the risk of the event" in findings
    )
    assert "excludes zero" not in read(with_effect(1))["findings"]


@pytest.mark.parametrize("size", [1, -1])
@pytest.mark.usefixtures("two_effects")
def test_an_unclear_effect_is_told_per_hundred_patients_and_has_no_number_needed_to_treat(read, size):
    analysis = with_effect(size)
    page, (lower, upper) = (
        read(analysis),
        100 * analysis.average_effects().loc["cif_1_t1", ["lower", "upper"]],
    )
    assert f"from {-lower:.1f} fewer to {upper:.1f} more events" in page["findings"]
    assert page["scales"].count(f"from {-lower:.1f} helped to {upper:.1f} harmed in 100") == 2
    assert "∞" not in " ".join(page.values()) and "For every" not in page["findings"]


def test_a_treatment_that_helps_everyone_gets_no_rule_no_warning_off_and_no_second_estimate(read):
    model = quick(estimands="survival", head="constant", propensity=0.5).fit(
        trial(rates=[[0.4], [0.1]], labels=["died"]), **ROLES
    )
    page = read(model)
    assert "The model adds nothing to the average effect" in page["findings"]
    assert "None was found" in page["policy"] and not re.search(r"\d\.\d|Treat\b|act on", page["policy"])
    assert "E-value" not in page["averages"] + page["findings"] + page["methods"]
    assert "E-value" not in model.tables()["ratios"]


def test_a_rule_that_failed_is_exported_but_never_printed_as_advice(read):
    cross_fitted = draw(rows=3000)
    judging = RuleSearch(Population.of(cross_fitted, "all")).judging
    mean, correction = cross_fitted.mean.copy(), cross_fitted.correction.copy()
    for each in (mean, correction):  # Among those who judge the rule, the arms are the other way round.
        each[judging] = each[judging, ::-1]
    analysis = analyse(replace(cross_fitted, mean=mean, correction=correction))
    policy = read(analysis)["policy"]
    assert (
        "None is offered" in policy
        and "did worse" in policy
        and not re.search("Treat\\b|Do not treat", policy)
    )
    assert set(analysis.tables()["rule"]["Rule"]) == {"Treat", "Do not treat"}
    assert "Do not treat" in read(analyse(cross_fitted))["policy"]


def test_beside_no_heterogeneity_stands_the_difference_that_could_have_been_shown(read):
    analysis = analyse(draw(rows=2000, modifier=0))
    error = 100 * analysis.average_effects()["std_error"].iloc[0]
    stated = re.search(
        r"no evidence of heterogeneity.*would have to differ by (\S+) percentage", read(analysis)["findings"]
    )
    # Each half has twice the variance, and their difference four times; 1.96 + 0.84 gives 80% power.
    assert float(stated[1]) == pytest.approx(2.8 * 2 * error, abs=0.1)


def test_the_number_needed_to_treat_is_spelt_out_for_a_primary_rmst(read):
    model = quick(estimands="rmst", head="constant", propensity=0.5).fit(
        trial(rates=[[0.4], [0.1]], labels=["died"]), **ROLES
    )
    needed = model.number_needed_to_treat().iloc[0]
    assert (
        f"For every {needed['estimate']:.1f} patients given treatment in place of control, there is one "
        f"fewer death by 4 days (the number needed to treat; 95% interval {needed['lower']:.1f} to "
        f"{needed['upper']:.1f})"
    ) in read(model, primary="rmst_t4", time_unit="days")["findings"]


def test_the_risk_ratio_beside_survival_is_that_of_the_event(read):
    analysis = with_effect(6)
    ratio = analysis.average_effects(scale="ratio").loc["cif_1_t1"]
    page = read(analysis)
    assert (
        "Risk ratio of the event {estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**ratio)
        in page["findings"]
    )
    assert f"a risk ratio of {ratio['e_value']:.2f} with both" in page["sensitivity"]


def test_a_confounder_of_the_stated_strength_does_take_the_estimate_to_zero(read):
    analysis = with_effect(6, modifier=0, confounding=1)
    times = analysis.tables()["confounding"]["Times to undo the estimate"]
    assert times.index[0] == "age"  # Only it bears on both the arm and the outcome.
    bounds = analysis.confounding_bounds(benchmark={"age": times["age"]})
    assert bounds["lower_bound"].iloc[0] == pytest.approx(0, abs=1e-6)
    stated = re.search(
        r"confounder (?:at least )?(\S+)( times)? as strong as “age”", read(analysis)["findings"]
    )[1]
    assert float({"twice": 2, "about": 1, "half": 0.5}.get(stated, stated)) == pytest.approx(
        times["age"], rel=0.05
    )


def test_a_trial_needs_no_confounding_bound_and_gets_the_models_tipping_points(read):
    frame = trial(rates=[[0.3], [0.15]], labels=["died"])
    left = np.random.default_rng(1).exponential(4, len(frame))
    frame = frame.assign(
        event=frame["event"].where(frame["time"] < left, "censored"), time=np.minimum(frame["time"], left)
    )
    model = quick(head="constant", propensity=0.5).fit(frame, **ROLES)
    page, tables = read(model), model.tables()
    assert "the arms were randomised" in page["findings"] and "confounding" not in tables
    assert "bounded" not in page["methods"] and "tipping point" in page["methods"]
    expected = model.tipping_point().loc["survival_t4", "delta"]
    np.testing.assert_allclose(tables["dropout"].iloc[:, 1], expected, rtol=0.02)
    assert "Dropout would bring zero into the interval if those censored on" in page["findings"]


@pytest.mark.parametrize("size", [1, 3, 6])
def test_a_worst_case_is_never_said_to_be_what_would_happen(read, size):
    page = read(with_effect(size, modifier=0, confounding=1))
    assert "could take the estimate to zero" in page["sensitivity"] and "t worst" in page["findings"]
    assert not re.search("would (take|leave|undo)", page["sensitivity"] + page["findings"])


@pytest.mark.parametrize("primary", ["cif_died_t4", "rmtl_discharged_t4"])
def test_the_tipping_point_of_one_cause_is_the_nearest_among_the_causes(read, primary):
    frame = trial(3000, rates=[[0.25, 0.3], [0.15, 0.4]])
    left = np.random.default_rng(1).exponential(4, len(frame))
    frame = frame.assign(
        event=frame["event"].where(frame["time"] < left, "censored"), time=np.minimum(frame["time"], left)
    )
    model = quick(head="constant", propensity=0.5).fit(frame, **ROLES, desirable=["discharged"])
    each, other, both = (
        np.abs(np.log(model.tipping_point(causes=causes).loc[primary, "delta"])).fillna(np.inf)
        for causes in ("died", "discharged", None)
    )
    shown = np.abs(np.log(model.tables(primary=primary)["dropout"].iloc[:, 1])).fillna(np.inf)
    np.testing.assert_allclose(shown, np.minimum(each, other), rtol=0.05)
    assert shown.min() < both.min()
    assert re.search("had (death|discharge) at", read(model, primary=primary)["findings"])


def test_planned_subgroups_have_their_sizes_events_effects_and_test(read):
    analysis, asked = analyse(draw(rows=3000)), {"marker": [0], "STAGE": None}
    cohort, table = analysis._scored.scores.cohort, analysis.tables(subgroups=asked)["forest"]
    rows = (cohort.covariates["marker"] > 0) & (cohort.arm == 1)
    row, expected = (
        table.loc["marker: > 0"],
        analysis.subgroup_effects("marker", [0]).loc["survival_t1", "> 0"],
    )
    assert (row["Treatment, patients"], row["Treatment, events"]) == (
        rows.sum(),
        (cohort.time[rows] <= 1).sum(),
    )
    controls = (cohort.covariates["marker"] > 0) & (cohort.arm == 0)
    assert row["Control, patients"] == controls.sum()
    assert row["Control, events"] == (cohort.time[controls] <= 1).sum()
    assert row["Effect (percentage points), upper"] == pytest.approx(100 * expected["upper"])
    assert row["Treatment"] - row["Control"] == pytest.approx(100 * expected["estimate"])
    assert row["Risk ratio of the event"] == pytest.approx((100 - row["Treatment"]) / (100 - row["Control"]))
    assert "The effect differs by “marker”" in read(analysis, subgroups=asked)["findings"]


def test_the_assumptions_name_time_zero_immortal_time_and_a_trials_propensity(read):
    assumptions = read(analyse(draw(rows=300)))["assumptions"]
    for phrase in (
        "Time 0 must be when treatment starts",
        "immortal time",
        "randomised trial, give its propensity",
    ):
        assert phrase in assumptions


def test_a_fit_with_no_covariates_has_a_report_and_answers_every_question(read):
    bare = quick(2, propensity=0.5).fit(trial(300, rates=[[0.3]] * 2, labels=["died"])[list(ROLES)], **ROLES)
    text = " ".join(read(bare, drawn=True).values())
    assert "With no covariates" in text
    assert not re.search(r"\bnan\b", text)
    assert (bare.heterogeneity_test()["p_value"] == 1).all()
    assert bare.variable_importance().empty
    assert list(bare.treatment_rule("rmst_t2").groups.index) == ["everyone"]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"primary": "rmst_t1"}, "no effect of this fit. Choose from survival_t1, cif_1_t1"),
        ({"primary": ["survival_t1", "cif_1_t1"]}, "Name one effect"),
        ({"subgroups": ["agee"]}, "Did you mean 'age'"),
        ({"subgroups": {"age": "old"}}, "subgroups cannot use 'age'"),
        ({"outcome": {2: "death"}}, "none so labelled"),
        ({"outcome": 1}, "Give the event's name"),
        ({"time_unit": 1}, "plural word"),
        ({"export": "figures/"}, "True or False"),
    ],
)
def test_a_wrong_setting_is_refused_and_nothing_is_written(tmp_path, asked, message):
    with pytest.raises(InputError, match=message):
        analyse(draw(rows=200)).report(tmp_path / "report.html", **asked)
    assert not list(tmp_path.iterdir())


def test_a_validation_leads_with_the_calibration_and_names_the_fifth_that_is_furthest_off(read):
    model = quick(estimands="survival", propensity=0.5).fit(
        trial(rates=[[0.4], [0.1]], labels=["died"]), **ROLES
    )
    safer = trial(seed=1, rates=[[0.15], [0.1]], labels=["died"])
    page = read(model.validate(safer, **ROLES, propensity=0.5))
    assert next(iter(page)) == "validation" and "No: they are miscalibrated here" in page["validation"]
    assert "Furthest off is a fifth whose risk of death is predicted at" in page["validation"]


def test_the_main_result_is_short_and_comes_before_the_appendix(read, tmp_path):
    page = read(analysis := analyse(draw(rows=3000)))
    main = re.findall(
        r'<section id="(\w+)"', (tmp_path / "report.html").read_text().split('id="appendix"')[0]
    )
    assert "findings" in main and "methods" not in main
    assert sum(len(page[each].split()) for each in main) < 1300
    headings = [each.text for each in docx.Document(analysis.report(tmp_path / "report.docx")).paragraphs]
    assert headings.index("Average effects") < headings.index("Appendix") < headings.index("Methods")
