"""What a row is: a patient, once; and what its weight, its chance and its time are."""

import numpy as np
import pandas as pd
import pytest
from followed import followed, trouble_in, with_every_fix

from cutorch import InputError

D = followed(400).assign(who=[f"S{each}" for each in range(400)])
THRICE = pd.concat([D] * 3, ignore_index=True)
EPISODES = THRICE.assign(**followed(1200, seed=1)[["time", "event"]])


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (THRICE, {"id": "who"}),
        (THRICE, {}),
        (EPISODES, {}),
        (EPISODES.assign(who=np.arange(1200) % 400), {}),
        (pd.concat([D, D[:60]]), {}),
    ],
)
def test_patients_on_several_rows_are_found_and_clusters_are_a_way_out(frame, options):
    trouble = trouble_in(frame, **options)
    assert set(trouble.serious) - {"left_out"} == {"repeated_patients"}
    assert "400 patients" in trouble.warnings["repeated_patients"]
    assert "clusters='who'" in trouble.warnings["repeated_patients"]
    assert not trouble_in(frame, **options, clusters="who").serious


@pytest.mark.parametrize(
    "frame", [THRICE, EPISODES, pd.concat([D, D[:60]]).round({"time": 1, "marker": 1})], ids=len
)
def test_they_are_found_with_no_id_at_all(frame):
    assert trouble_in(frame.drop(columns="who")).serious == ["repeated_patients"]


def test_a_repeat_too_rare_to_change_an_error_is_a_plain_warning():
    assert list(trouble_in(pd.concat([D, D[:2]]), id="who").warnings) == ["repeated_id"]


def test_chance_likeness_and_hospitals_are_no_repeats():
    frame = followed(5000)
    coarse = frame.assign(time=frame.time.round(1), old=frame.age > 60, band=frame.age // 10)
    assert not trouble_in(coarse.drop(columns="marker")).warnings
    hospital = np.arange(5000) % 300
    beds = np.random.default_rng(0).normal(size=300)[hospital]
    assert not trouble_in(frame.assign(hospital_id=hospital, beds=beds)).serious


def test_a_table_of_counts_is_told_from_weights_that_are_whole_numbers():
    frame = followed(5000).assign(time=lambda d: np.ceil(d.time), age=lambda d: d.age > 60)
    frame = frame.drop(columns="marker")
    cells = frame.groupby(list(frame)).size().rename("w").reset_index()
    assert "5,000 patients" in trouble_in(cells, weights="w").warnings["counts_as_weights"]
    weights = np.random.default_rng(0).integers(1, 9, 5000)
    for each in (frame, followed(5000)):
        assert "counts_as_weights" not in trouble_in(each, weights=weights).warnings


@pytest.mark.parametrize(
    ("share", "given", "keys"),
    [(0.15, 0.5, ["propensity"]), (0.69, 2 / 3, ["planned_share"]), (0.5, 0.5, [])],
)
def test_a_known_propensity_is_serious_only_if_its_gap_could_change_the_error(share, given, keys):
    frame = followed(11_000, confounding=0).assign(treatment=1 * (np.arange(11_000) % 100 < 100 * share))
    assert list(trouble_in(frame, propensity=given).warnings) == keys


def test_a_column_that_holds_the_chance_of_control_is_blamed_and_its_covariate_is_not():
    frame = followed(confounding=1).assign(p=lambda d: 1 / (1 + np.exp(d.marker)))
    assert trouble_in(frame, propensity="p").serious == ["propensity"]


def test_coarse_times_are_serious_only_where_the_order_of_ties_moves_the_effect():
    random = np.random.default_rng(0)
    arm = random.integers(0, 2, 20_000)
    death, end = random.exponential(5, 20_000), random.exponential(np.where(arm, 2.5, 10))

    def serious(end, unit):
        time = np.ceil(np.minimum(death, end) / unit)
        return trouble_in(None, time=time, event=death <= end, treatment=arm).serious

    assert serious(end, 1) == ["coarse_times"]
    assert not serious(end, 1 / 52)
    assert not serious(random.exponential(5, 20_000), 1)
    assert not serious(np.full(20_000, 4.0), 1)


@pytest.mark.parametrize("named", [True, False])
def test_patients_are_found_among_many_columns_that_describe_their_records(named):
    random = np.random.default_rng(0)
    frame = D.loc[D.index.repeat(random.integers(3, 9, 400))].reset_index(drop=True)
    frame = frame.assign(**{f"r{each}": random.choice(list("abcde"), len(frame)) for each in range(10)})
    assert trouble_in(frame if named else frame.drop(columns="who")).serious == ["repeated_patients"]


def test_copies_in_both_arms_are_not_asked_for_the_clusters_that_were_given():
    frame = pd.concat([D.assign(treatment=arm, time=D.time.round(2)) for arm in (0, 1)], ignore_index=True)
    (found,) = trouble_in(frame, clusters="who").found
    assert found.serious and "several arms" in found.text and not found.fix


def test_sampling_weights_are_not_taken_for_inverse_probabilities():
    frame = followed(5000, confounding=1)
    for weights in (np.exp(frame.marker / 2), 1.5 + frame.treatment, 1.5 + 3 * (1 - frame.event)):
        assert not trouble_in(frame, weights=weights.to_numpy()).warnings


def admissions(seed):
    """A row for each admission, and a last one to the end of follow-up."""
    random, rows = np.random.default_rng(seed), []
    for who in range(400):
        end, arm, age = random.uniform(2, 5), random.integers(2), random.integers(40, 90)
        times = np.sort(random.uniform(0, end, random.poisson(random.gamma(0.7, 0.8) * end)))
        spells = zip([0, *times], [*times, end], [1] * len(times) + [0], strict=True)
        rows += [(who, arm, age, *spell) for spell in spells]
    return pd.DataFrame(rows, columns=["who", "treatment", "age", "start", "time", "event"])


def stopping(frame, **options):
    try:
        return trouble_in(frame, **options).serious
    except InputError as error:
        return [finding.key for finding in error.findings]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("options", [{"clusters": "who"}, {"id": "who"}, {"exclude": "who"}, {}], ids=str)
@pytest.mark.parametrize("layout", ["start and stop", "stop alone", "gaps"])
def test_a_row_for_each_admission_stops_the_fit_and_no_fix_lets_it_through(layout, options, shuffled):
    frame = admissions(0).sample(frac=1, random_state=0) if shuffled else admissions(1)
    if layout == "start and stop":
        options = options | {"entry": "start"}
    else:
        frame = frame.assign(time=frame.time - frame.start * (layout == "gaps")).drop(columns="start")
    assert stopping(frame, **options) in (["refusal"], ["repeated_patients"])
    cohort, trouble, _ = with_every_fix(frame, **options)
    assert cohort is None or trouble.serious


def examinations(seed):
    """A row for each examination that a participant lived to attend, with the values of that day."""
    random, people = np.random.default_rng(seed), followed(700, seed, end=np.full(700, 9.0))
    people = people.assign(number=random.permutation(700), school=random.integers(4, size=700))
    rows = [
        people.assign(
            age=people.age + 2 * visit,
            treatment=people.treatment * (random.random(700) > 0.15 * visit),
            marker=people.marker + random.normal(size=700),
            pressure=random.normal(size=700),
            since=people.time - 2 * visit,
        )[people.time > 2 * visit]
        for visit in range(3)
    ]
    return pd.concat(rows, ignore_index=True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["as it is", "with no id", "as clusters", "from each visit"])
def test_a_row_for_each_examination_is_seen_though_most_columns_change(kind, seed):
    frame, covariates = examinations(seed), ["age", "marker", "pressure", "sex", "school"]
    options = {"as clusters": {"clusters": "number"}, "from each visit": {"time": "since"}}.get(kind, {})
    frame = frame.drop(columns="number") if kind == "with no id" else frame
    assert stopping(frame, covariates=covariates, **options) == ["repeated_patients"]


def test_matched_pairs_and_families_are_not_patients():
    frame, pair = followed(1200), np.arange(1200) // 2
    frame = frame.assign(
        pair=pair, treatment=np.arange(1200) % 2, sex=frame.sex.to_numpy()[pair], dose=np.arange(1200) % 7
    )
    assert not stopping(frame, exclude="pair") and not stopping(frame, clusters="pair")
