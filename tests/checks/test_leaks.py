import numpy as np
import pandas as pd
import pytest
from followed import blamed, followed, trouble_in

D = followed()
N = len(D)


def draws(law, *parameters):
    return getattr(np.random.default_rng(7), law)(*parameters, size=N)


RELAPSE = draws("exponential", 4)
START = 17_000 + draws("integers", 3000)
LATER = {
    "the time in days": {"c": (365.25 * D.time).round()},
    "a status with more codes": {"c": np.where(D.event, 1, 2 * draws("integers", 2))},
    "a dose": {"c": D.treatment * D.age},
    "a regimen": {"c": D.sex + D.treatment.astype(str)},
    "a duration that stops at the exit": {"c": np.minimum(D.time, RELAPSE)},
    "that duration in days": {"c": np.ceil(365.25 * np.minimum(D.time, RELAPSE))},
    "that duration, rounded": {"c": np.minimum(D.time, RELAPSE / 2).round(1)},
    "completed cycles": {"c": np.minimum(D.time // 0.5, draws("integers", 9))},
    "the time of a relapse, if any": {"c": pd.Series(RELAPSE).where(D.time > RELAPSE)},
    "a last contact that few events precede": {"c": D.time + D.event * draws("exponential", 0.5)},
    "a last contact in days": {"c": 365.25 * (D.time + D.event * draws("exponential", 9))},
    "a later endpoint": {"c": D.time + D.event * RELAPSE},
    "a value at one year": {"c": D.marker.where((D.time > 1) & (draws("uniform") < 0.7)) + draws("normal")},
    "a response at one year": {"c": (D.time > 1) & (draws("uniform") < 0.5)},
    "an autopsy, for some deaths": {"c": D.age.where((D.event == 1) & (draws("uniform") < 0.3))},
    "a last visit, for some survivors": {"c": D.age.where((D.event == 0) & (draws("uniform") < 0.5))},
    "a flag for some of the events": {"c": D.event * (draws("uniform") < 0.4)},
    "a value at one year, with some slips": {"c": D.age.where((D.time > 1) | (draws("uniform") < 0.05))},
    "gaps that mostly follow the event": {"c": D.age.where((D.event == 1) ^ (draws("uniform") < 0.07))},
    "a time to recovery, or else to the exit": {"c": D.time.where(draws("uniform") < 0.4, RELAPSE)},
    "two dates": {"start": START, "c": START + (365.25 * D.time).round()},
    "a date of death": {"start": START, "c": (START + 365.25 * D.time).where(D.event == 1)},
    "the age at exit": {"c": (D.age + draws("uniform") + D.time) // 1},
}


@pytest.mark.parametrize("kind", LATER)
def test_a_column_from_after_baseline_is_named_alone_and_naming_the_baseline_mends_it(kind):
    frame = D.assign(**LATER[kind])
    trouble = trouble_in(frame)
    assert trouble.serious == ["after_baseline"]
    assert blamed(trouble) == ["c"]
    assert not any(found.fix for found in trouble.found)
    assert not trouble_in(frame, covariates=["age", "marker", "sex"]).serious
    assert blamed(trouble_in(frame, covariates=list(frame)[3:])) == ["c"]


def test_a_total_and_a_rate_are_found():
    rate = draws("lognormal", 8, 1.5)
    found = trouble_in(D.assign(rate=rate, total=rate * D.time))
    assert blamed(found) == ["total"]


def test_whoever_excludes_only_what_was_named_is_stopped_until_no_more_can_be_seen():
    later = {"dose": D.treatment * D.age, "until": np.minimum(D.time, RELAPSE), "back": D.time > RELAPSE}
    frame, excluded = D.assign(**later), []
    while named := blamed(trouble_in(frame, exclude=excluded)):
        excluded += named
    assert sorted(excluded) == sorted(later)


def test_the_month_of_death_brings_no_blame_on_the_age_that_foretells_it():
    frame = followed(on_hazard=(D.age - 60) / 5)
    month = np.ceil(12 * frame.time).where(frame.event == 1)
    trouble = trouble_in(frame.assign(month=month % 12 + 1, year=month // 12))
    assert blamed(trouble) and set(blamed(trouble)) <= {"month", "year"}
    assert "'age'" not in trouble.warnings["after_baseline"]


@pytest.mark.parametrize("labels", [(0, 1), (None, "yes")])
@pytest.mark.parametrize("ratio", [4, 12, 50])
@pytest.mark.parametrize("seed", range(3))
def test_a_diagnosis_whose_carriers_nearly_all_die_is_no_leak(seed, ratio, labels):
    grave = np.random.default_rng(seed).random(N) < 0.15
    frame = followed(N, seed, on_hazard=np.log(ratio) * grave, end=np.full(N, 8.0))
    assert frame.event[grave].mean() > 0.9
    assert not trouble_in(frame.assign(grave=np.array(labels)[1 * grave])).serious


def test_a_covariate_that_predicts_the_arm_is_a_leak_in_a_trial_and_a_confounder_elsewhere():
    trial = followed(confounding=0)
    frame = trial.assign(c=draws("normal") + 0.4 * trial.treatment)
    assert blamed(trouble_in(frame, propensity=0.5)) == ["c"]
    assert not trouble_in(frame).warnings


def test_what_a_known_propensity_depends_on_may_predict_the_arm():
    assert not trouble_in(D.assign(p=1 / (1 + np.exp(-0.5 * D.marker))), propensity="p").warnings


def test_a_leak_into_one_of_three_arms_is_found():
    arm = draws("integers", 3)
    frame = D.assign(treatment=arm, c=D.marker + 0.5 * (arm == 2)).drop(columns="marker")
    trouble = trouble_in(frame, arms=[0, 1, 2], propensity=dict.fromkeys(range(3), 1 / 3))
    assert blamed(trouble) == ["c"]


@pytest.mark.parametrize("seed", range(3))
def test_a_trial_of_whole_clusters_may_differ_in_what_describes_them(seed):
    random, site = np.random.default_rng(seed), np.arange(N) % 14
    frame = D.assign(treatment=site % 2, site=site, beds=random.normal(size=14)[site])
    assert not trouble_in(frame, clusters="site", propensity=0.5).serious


@pytest.mark.parametrize("start", [0, 50])
def test_a_covariate_that_looks_like_an_entry_time_gets_the_keyword(start):
    frame = D.assign(time=D.time + start, seen=RELAPSE + start).query("seen < time")
    trouble = trouble_in(frame)
    assert trouble.serious == ["delayed_entry"]
    assert "entry='seen'" in trouble.warnings["delayed_entry"]
    assert not trouble_in(frame, entry="seen").serious


@pytest.mark.parametrize("kind", ["the time in days", "a duration that stops at the exit", "two dates"])
def test_under_delayed_entry_a_column_that_follows_the_time_since_entry_is_named(kind):
    seen = draws("uniform", 40, 70)
    frame = D.assign(**LATER[kind], seen=seen, time=D.time + seen)
    trouble = trouble_in(frame, entry="seen")
    assert blamed(trouble) == ["c"]
    assert not trouble_in(frame, entry="seen", exclude=["c"]).serious


@pytest.mark.parametrize("on_hazard", [0, -3])
@pytest.mark.parametrize("seed", range(3))
def test_the_year_of_enrolment_and_what_goes_with_it_are_no_leaks(seed, on_hazard):
    year = np.random.default_rng(seed).uniform(2000, 2012, 3000)
    frame = followed(3000, seed, on_hazard=on_hazard, end=2013 - year)
    frame = frame.assign(
        year=year,
        longest=2013 - year,
        era=year > 2006,
        new_test=frame.marker.where(year > 2006),
        old_test=frame.age.where(year < 2004),
    )
    assert not trouble_in(frame).warnings


@pytest.mark.parametrize("seed", range(6))
def test_strong_prognostic_factors_are_no_leaks(seed):
    random = np.random.default_rng(seed)
    score, stage, tested = random.normal(size=N), random.integers(4, size=N), random.random(N) < 0.4
    frame = followed(N, seed, on_hazard=-1.3 * score + stage - 1.5 - tested)
    scales = {f"reserve_{power}": np.exp(score + power) for power in np.arange(-3, 3, 0.5)}
    assert not trouble_in(frame.assign(**scales, stage=stage, walk=frame.age.where(tested))).serious


def test_a_cause_of_death_that_half_the_deaths_of_a_small_study_have_is_named():
    for seed in range(5):
        frame = followed(120, seed)
        cause = np.where((frame.event == 1) & (frame.index % 2 == 0), "Cancer", None)
        assert blamed(trouble_in(frame.assign(cause=cause))) == ["cause"]


def test_the_flags_of_endpoints_whose_times_were_excluded_are_still_named():
    frame = D.assign(until=np.minimum(D.time, RELAPSE), back=D.time > RELAPSE)
    assert blamed(trouble_in(frame, exclude="until")) == ["back"]


def test_after_an_exclusion_the_baseline_columns_are_asked_for_until_they_are_named():
    frame = D.assign(c=LATER["the time in days"]["c"], note=draws("normal"))
    assert list(trouble_in(frame, exclude="c").warnings) == ["unnamed_baseline"]
    assert not trouble_in(frame, covariates=["age", "marker"]).warnings
    assert not trouble_in(frame.drop(columns="c"), exclude="note").warnings


@pytest.mark.parametrize(("sites", "sicker"), [(2, 0), (12, 0), (12, 0.8)])
def test_a_site_that_followed_all_its_patients_to_their_event_is_no_leak(sites, sicker):
    site = draws("integers", sites)
    frame = followed(on_hazard=sicker * (site == 0), end=np.where(site == 0, np.inf, draws("uniform", 1, 12)))
    assert not trouble_in(frame.assign(site=[f"S{code}" for code in site])).serious


def test_taking_up_a_randomised_offer_is_found_with_no_propensity():
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.normal(size=(8000, 4))).add_prefix("x")
    trial = followed(8000, confounding=0).join(x)
    took = random.logistic(size=8000) < 2.6 * trial.treatment - 1.9 + 0.2 * (x.x0 + x.x1)
    assert blamed(trouble_in(trial.assign(took=took))) == ["took"]
    sick = random.logistic(size=8000) < 0.2 * (x.x0 + x.x1)
    observed = followed(8000, confounding=0, on_arm=2.6 * sick.to_numpy() - 1.3).join(x)
    assert not trouble_in(observed.assign(sick=sick)).warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_total_over_follow_up_is_named_and_a_strong_prognostic_factor_is_not(seed):
    frame, random = followed(seed=seed), np.random.default_rng(seed)
    totals = {
        "visits": random.poisson(2 * frame.time),
        "cost": frame.time * random.lognormal(7, 0.6, len(frame)),
    }
    for name, total in totals.items():
        assert blamed(trouble_in(frame.assign(**{name: total}))) == [name]
    reserve = random.normal(size=len(frame))
    assert blamed(trouble_in(followed(seed=seed, on_hazard=-reserve).assign(reserve=np.exp(reserve)))) == []
