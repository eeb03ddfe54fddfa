"""The page, the Word file and `tables()` tell one story, under the names that the user gives."""

import re
import shutil
import subprocess
import sys
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw, patients
from matplotlib.figure import Figure
from quick import quick

from cutorch import InputError
from cutorch.core.errors import MissingExtraError

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
LABELS = {
    "q_arm": ["Arm", {0: "placebo", 1: "Zylomab"}],
    "q_end": ["Status", {1: "relapse", "2": "death"}],
    "q_sex": ("Sex", {0: "female", 1: "male"}),
    "Q_GRADE": ["Grade", {1: "low", 2.0: "medium", "3": "high"}],
    "q_site": ["Site", {"q_n": "north", "q_s": "south"}],
    "q_age": "Age (years)",
    "q_days": "Follow-up",
}
PLAN = {"time_unit": "days", "subgroups": {"q_grade": None, "q_age": [60]}}
HOSTILE = '</w:t></w:r><w:fldSimple w:instr="DDEAUTO x"/> \x13 INCLUDETEXT y \x15\x00\x0b\ufffe &amp; {PAGE}'


@pytest.fixture(scope="module")
def cohort():
    """Relapse is put off by treatment unless the grade is low. Nobody aged over 75 is treated."""
    random, rows = np.random.default_rng(0), 2500
    age, grade = random.normal(60, 10, rows).round(), random.integers(1, 4, rows)
    arm = random.binomial(1, (age <= 75) / (1 + np.exp((age - 60) / 25)))
    relapse = 2000 * np.exp(np.where(grade == 1, -1.2, 1.2) * arm - (age - 60) / 30)
    waits = random.exponential(np.c_[np.full(rows, 6000), relapse, np.full(rows, 8000)])
    columns = {"q_days": np.ceil(waits.min(1)), "q_end": waits.argmin(1), "q_arm": arm, "q_age": age}
    columns |= {"q_grade": grade, "q_sex": random.integers(2, size=rows)}
    return pd.DataFrame(columns | {"q_site": random.choice(["q_n", "q_s"], rows)})


@pytest.fixture(scope="module")
def model(cohort):
    choices = {"estimands": ["survival", "cif_1"], "head": "linear", "propensity": None}
    return quick(1826, **choices).fit(cohort, time="q_days", event="q_end", treatment="q_arm")


@pytest.fixture(scope="module")
def tables(model):
    return model.tables(labels=LABELS, **PLAN)


@pytest.fixture(scope="module")
def page(model, sections_of, tmp_path_factory):
    return sections_of(model.report(tmp_path_factory.mktemp("page") / "a.html", labels=LABELS, **PLAN))


@pytest.fixture(scope="module")
def word(model, tmp_path_factory):
    """Its pictures are blank, since drawing is most of the cost."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cutorch.report.canvas._laid_out", lambda *_: Figure((0.1, 0.1)))
        labels = LABELS | {"q_site": HOSTILE, "q_arm": {0: "placebo", 1: "Zylomab"}}
        return model.report(tmp_path_factory.mktemp("word") / "a.DOCX", labels=labels, **PLAN)


def test_no_name_or_code_of_the_data_is_printed_once_all_have_labels(page, tables):
    assert not re.findall(r"q_\w+|(?:Sex|Grade)(?::| is| =| ≤| >) \d|cause [12]", " ".join(page.values()))
    assert not re.findall(r"q_\w+", " ".join(each.to_csv() for each in tables.values()))
    assert {"Sex: female", "Grade: medium", "Site: north", "Age (years)"} <= set(tables["table_1"].index)
    assert "patients with “Age (years)” above 75" in page["findings"] and "“Age (years)”" in page["warnings"]
    assert re.search("Grade is low.* Give placebo", page["policy"]) and "Site = south" in page["checks"]
    assert "Risk of relapse by 5 years" in tables["average_effects"].index


def test_a_level_keeps_its_own_patients_and_a_label_changes_no_estimate(model, cohort, tables):
    assert tables["table_1"]["Before weighting: All, n"]["Grade: high"] == (cohort["q_grade"] == 3).sum()
    assert tables["forest"]["Zylomab, patients"]["Grade: low"] == cohort.query("q_grade == 1")["q_arm"].sum()
    plain = model.tables(**PLAN)
    for name in ("average_effects", "forest", "rule", "hazard_ratios", "balance_figure", "confounding"):
        np.testing.assert_array_equal(*(each[name].select_dtypes("number") for each in (plain, tables)))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"q_agee": "Age"}, "does not print.*Did you mean 'q_age'"),
        ({"q_sex": {2: "other"}}, "level 2 of 'q_sex'.* '0', '1'"),
        ({"q_arm": {"new": "x"}}, "level 'new' of 'q_arm'"),
        ({"q_age": {60: "sixty"}}, "different values"),
        ({"q_days": {1: "one"}}, "prints none"),
        ({"q_sex": {0: False}}, "quote 'yes' and 'no'"),
        ({"q_sex": ["female", "male"]}, "or both"),
        ({"q_sex": " "}, "Each name is text"),
        ({"q_sex": "X", "q_age": "X"}, "could not tell them apart"),
        ({"q_grade": {1: "2"}}, "could not tell them apart"),
        (["Age"], "must be a dict"),
    ],
)
def test_a_label_for_something_unknown_or_in_no_known_form_is_refused(model, labels, message):
    with pytest.raises(InputError, match=message):
        model.tables(labels=labels)


def test_days_are_told_as_years_but_the_released_file_keeps_its_columns(page, cohort, tables):
    assert "5 years (1,826 days)" in page["methods"] and "Time (years)" in page["averages"]
    assert not re.search("1,?826", page["findings"] + page["averages"] + page["subgroups"])
    at_risk = (cohort["q_days"] >= 730).groupby(cohort["q_arm"]).sum()
    assert list(tables["numbers_at_risk_by_year"]["2 years"]) == list(at_risk)
    assert list(tables["numbers_at_risk"])[-2:] == ["1500 days", "1826 days"]


def test_every_decimal_on_the_page_is_a_rounding_of_a_number_in_the_tables(model, tables, read):
    printed = [each for name, each in tables.items() if not name.endswith("_figure")]
    numbers = np.concatenate([each.select_dtypes("number").to_numpy(float).ravel() for each in printed])
    numbers = np.abs(numbers[np.isfinite(numbers)])
    page = read(model, labels=LABELS, **PLAN)
    text = " ".join(text for name, text in page.items() if name not in ("warnings", "methods"))
    shown = re.findall(r"(?<![<>] )(?<![\d.])\d+\.(?:\d+)", text)
    assert len(shown) > 400
    missing = {each for each in shown if float(each) not in numbers.round(len(each.partition(".")[2]))}
    assert not missing - {"0.1", "0.05", "0.5", "1.00"}  # These are in the notes, whatever the data.


def test_the_conventional_results_are_the_models_own_and_stand_in_the_findings(model, page, tables):
    table, medians = tables["hazard_ratios"], tables["median_times"]
    expected = model.hazard_ratios(target=model.summary_.population).loc["1", "treated_vs_control"]
    for analysis, row in table.loc["Relapse"].set_index("Analysis").iterrows():
        shown = row[["Hazard ratio", "Hazard ratio, lower", "Hazard ratio, upper", "p", "Log-rank p"]]
        assert list(shown) == pytest.approx(list(expected.loc[analysis.lower()]))
    np.testing.assert_allclose(medians["Median (days)"], model.median_times()["estimate"])
    assert (
        f"adjusted hazard ratio for relapse or death is {table['Hazard ratio'].iloc[0]:.2f}"
        in page["findings"]
    )
    assert f"is {medians['In years']['Zylomab']:.1f} years in those given Zylomab" in page["findings"]
    # Those whom treatment harms leave early, so the hazards cross.
    assert "The ratio changes over time" in page["findings"]


def test_a_planned_subgroups_curves_end_at_its_row_of_the_forest(cohort, tables):
    ends = tables["subgroup_curves_5_figure"].xs(1826, level="time")["estimate"]
    row = tables["forest"].loc["Age (years): > 60"]
    assert list(ends) == pytest.approx(
        list(row[["Placebo", "Zylomab", "Effect (percentage points)"]]), abs=1e-3
    )
    older = cohort.query("q_age > 60 and q_days >= 1826")
    assert list(tables["subgroups_at_risk"].loc["Age (years): > 60", "5 years"]) == list(
        older.groupby("q_arm").size()
    )


def test_a_subgroup_that_is_too_small_or_too_divided_for_curves_is_named(read):
    frame = patients(600, np.random.default_rng(0)).assign(rare=np.arange(600) < 6)
    page = read(
        analyse(draw(frame=frame)), subgroups={"rare": None, "age": 8}, labels={"rare": {True: "yes"}}
    )
    assert "too few patients under follow-up for curves in “rare: yes”" in page["subgroups"]
    assert "no room for those by “age”" in page["subgroups"]


def test_the_methods_are_prose_that_cites_just_the_works_that_it_lists(word):
    paragraphs = docx.Document(word).paragraphs
    start = [each.text for each in paragraphs].index("Methods")
    prose = " ".join(each.text for each in paragraphs[start:] if each.style.name == "Body Text")
    works = [each.text for each in paragraphs if each.style.name == "Bibliography"]
    cited = set(re.findall(r"\(([A-Z]\w+)[^()]* (\d{4})\)", prose))
    assert len(cited) == len(works) > 8
    assert all(any(each.startswith(name) and year in each for each in works) for name, year in cited)
    assert "the R-learner" in prose and not re.search(r"aipcw|learner:|\w_\w", prose)


def test_the_word_file_has_the_pages_findings_tables_and_figures_in_named_styles(word, page, tables):
    file = docx.Document(word)
    styled = {
        name: [each.text for each in file.paragraphs if each.style.name == name]
        for name in ("Heading 1", "Finding")
    }
    assert len(styled["Heading 1"]) == len(page) and styled["Finding"][0] in page["findings"]
    assert {each.style.name for each in file.tables} == {"Report Table"}
    forest = next(each for each in file.tables if each.cell(0, 0).text == "Group")
    assert [row.cells[0].text for row in forest.rows[1:]] == list(tables["forest"].index)
    shown = [float(row.cells[1].text.split()[0].replace("−", "-")) for row in forest.rows[1:]]
    assert shown == list(tables["forest"].iloc[:, 0].round(1))
    described = [each._inline.docPr.get("descr") for each in file.inline_shapes]
    assert len(described) > 15 and all(each in " ".join(page.values()) for each in described)


def test_users_text_stays_text_in_word(word):
    with zipfile.ZipFile(word) as parts:
        body = parts.read("word/document.xml").decode()
        assert not any(b'TargetMode="External"' in parts.read(each) for each in parts.namelist())
    assert not re.search("<w:(fldSimple|fldChar|instrText|hyperlink)", body)
    cells = [cell.text for table in docx.Document(word).tables for cell in table.column_cells(0)]
    assert re.sub("[\x00-\x1f\ufffe]", " ", HOSTILE) + ": q_n" in cells


def test_the_word_file_is_of_todays_word_and_not_in_compatibility_mode(word):
    modes = docx.Document(word).settings.element.xpath(
        ".//w:compatSetting[@w:name='compatibilityMode']/@w:val"
    )
    assert modes == ["15"]


def test_libreoffice_opens_the_word_file(word, tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")
    command = [
        "soffice",
        "--headless",
        f"-env:UserInstallation={tmp_path.as_uri()}",
        "--convert-to",
        "txt:Text",
    ]
    subprocess.run([*command, "--outdir", tmp_path, word], check=True, capture_output=True, timeout=300)
    text = (tmp_path / "a.txt").read_text("utf-8", "replace")
    assert "Zylomab against placebo" in text and 'w:instr="DDEAUTO x"' in text


def test_without_the_extra_a_word_file_is_refused_with_the_way_out(model, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(MissingExtraError, match=r"\.\[docx\]"):
        model.report(tmp_path / "a.docx")
    assert not list(tmp_path.iterdir())
