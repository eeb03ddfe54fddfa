"""Nothing in a report names or quotes a patient, or counts a group of under five."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw, patients
from quick import ROLES, quick

from cutorch.heads import Linear

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
SECRETS = r"MRN-\d+|(?<![\d.])31,?337(?!\d)|lighthouse|ward_of_two"
PLAN = {"subgroups": ["job", "ward"], "labels": {"job": {"clerk": "Clerk"}}}


@pytest.fixture(scope="module")
def table():
    """One extreme value, one job of one patient, one ward of two, and few left at the horizon."""
    random, rows = np.random.default_rng(0), 500
    death, end = random.exponential(1, rows), random.uniform(1, 8, rows)
    table = pd.DataFrame({"time": np.minimum(death, end), "event": 1 * (death < end)})
    table = table.assign(
        treatment=np.arange(rows) % 2,
        cd4=random.normal(500, 80, rows),
        job=random.choice(["clerk", "nurse", "driver"], rows),
        ward=random.choice(["east", "west"], rows),
    )
    table.loc[17, "cd4"], table.loc[5, "job"], table.loc[[6, 7], "ward"] = 31337, "lighthouse", "ward_of_two"
    return table.set_axis([f"MRN-{4400000 + each}" for each in table.index])


@pytest.fixture(scope="module")
def model(table):
    return quick(3, estimands="survival", head=Linear(0.1), modifiers=["cd4", "job"], propensity=0.5).fit(
        table, **ROLES
    )


def test_no_file_has_a_record_number_an_extreme_value_or_a_rare_level(model, tmp_path):
    model.report(tmp_path / "page.html", export=True, **PLAN)
    files = [each for each in tmp_path.rglob("*") if each.suffix in (".html", ".csv", ".txt", ".svg")]
    texts = [re.sub(r'\b(d|x|y|transform)="[^"]*"', "", each.read_text("utf-8")) for each in files]
    texts += [each.to_csv() for each in model.tables(subgroups=PLAN["subgroups"]).values()]
    with zipfile.ZipFile(model.report(tmp_path / "page.docx", **PLAN)) as parts:
        texts.append(re.sub("<[^>]*>", " ", parts.read("word/document.xml").decode()))
    assert len(files) > 30 and not re.findall(SECRETS, " ".join(texts))


def test_no_number_is_a_patients_own_time_value_or_prediction(model, table):
    own = np.r_[table["time"], table["cd4"], 100 * model.out_of_fold_effects().iloc[:, 0]]
    for name, each in model.tables(**PLAN).items():
        numbers = each.reset_index(allow_duplicates=True).select_dtypes("number").to_numpy(float).ravel()
        assert not np.isclose(numbers[:, None], own, rtol=1e-10, atol=0).any(), name


def test_no_count_is_from_one_to_four(model, table):
    tables = model.tables(**PLAN)
    counts = [
        tables["table_1"].filter(regex=", n$"),
        *(tables[name].filter(regex=", (events|patients)$") for name in ("forest", "by_risk")),
        *(tables[name].select_dtypes("number") for name in ("numbers_at_risk", "subgroups_at_risk", "flow")),
        tables["predictions_figure"] * len(table) / 100,
    ]
    assert all(each.size and not ((each > 0) & (each.round(6) < 5)).any(axis=None) for each in counts)
    assert tables["subgroups_at_risk"].isna().any(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_no_hidden_count_of_table_1_follows_by_subtraction(seed):
    random = np.random.default_rng(seed)
    frame = patients(300, random)
    for number, rare in enumerate([1, 3, 4, 6, 9]):
        values = random.choice(["a", "b", "c"], 300).astype(object)
        frame[f"level{number}"] = np.where(random.permutation(300) < rare, "rare", values)
        frame[f"gap{number}"] = np.where(random.permutation(300) < rare, None, values)
        frame[f"flag{number}"] = 1 * (random.permutation(300) < rare)
    scores = draw(seed, frame=frame)
    tables = analyse(scores).tables()
    counts, shares = (tables["table_1"].filter(regex=f"^Before.*, {each}$") for each in "n%")
    sizes = np.r_[300, np.bincount(scores.cohort.arm)]
    for name in scores.cohort.covariates.filter(regex="level|gap|flag"):
        own, percent = (each.filter(like=f"{name}:", axis=0).to_numpy() for each in (counts, shares))
        with np.errstate(invalid="ignore"):
            derived = np.r_[own.ravel(), sizes - np.nansum(own, 0), (sizes - 100 * own / percent).ravel()]
        assert not ((derived > 0.5) & (derived < 4.5)).any(), name
    assert counts.isna().any(axis=None) and not {"flag0", "level0 = rare"} & set(
        tables["balance_figure"].index
    )


def test_a_few_rows_left_out_or_a_few_events_of_a_cause_do_not_follow_from_the_totals(table, read):
    table = table[[*ROLES, "ward"]].assign(time=table["time"].mask(np.arange(len(table)) < 2))
    table.loc[table.index[table["event"] == 1][10:13], "event"] = 2
    model = quick(2, estimands="survival", head="constant", propensity=0.5).fit(
        table, **ROLES, drop_invalid=True
    )
    tables, page = model.tables(), read(model, drawn=True)
    assert tables["flow"]["Rows"].iloc[:2].isna().all() and "fewer than 5 invalid" in page["methods"]
    assert "500" not in page["patients"]
    assert tables["follow_up"].loc[["Cause 1", "Cause 2", "Censored"], "All"].isna().sum() == 2
    assert tables["dropout"]["Censored early"].isna().all()  # With those at risk, it would give the events.
