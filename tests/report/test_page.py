"""The page as a file: what it holds, how a browser shows it, and what is written beside it."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw
from matplotlib.figure import Figure
from quick import ROLES, quick

from cutorch import InputError, SurvivalHTE, report
from cutorch.datasets import simulate

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-sync disable-background-networking "
    "disable-component-update"
)
MARKUP = '<img src=x onerror="document.title=1">'
ODD = r"</text></svg><script>$\frac$ {{ 7 * 7 }}"
FORMULA = "=1+1"

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def browse(file, *flags):
    if BROWSER is None:
        pytest.skip("Chromium is not installed")
    flags = [*flags, *(f"--{each}" for each in FLAGS.split()), f"--user-data-dir={file.parent / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    return subprocess.run(
        [BROWSER, *flags, file.as_uri()], capture_output=True, text=True, timeout=300
    ).stdout


@pytest.fixture(scope="module")
def model():
    """Separable effects, weights and clusters, with markup or a formula in every kind of name."""
    frame = simulate("xu3", n=900).frame.rename(columns={"x3": MARKUP, "x4": FORMULA})
    frame["event"] = frame["event"].map({0: "none", 1: "<b>relapse", 2: "$death$"})
    frame["treatment"] = frame["treatment"].map({0: "<i>old", 1: "<u>new"})
    frame["x6"] = frame["x6"].map({0: ODD, 1: "plain"})
    estimands = ["survival", "rmtl_<b>relapse", "cif_<b>relapse_direct"]
    rows = np.arange(len(frame))
    return quick(estimands=estimands, head="linear", propensity=None).fit(
        frame, **ROLES, censored="none", treated="<u>new", weights=1 + rows % 3 / 2, clusters=rows // 10
    )


@pytest.fixture(scope="module")
def page(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return model.report(path, time_unit="<em>years", subgroups=["x6", FORMULA], export=True)


def test_the_findings_come_first_with_the_models_own_numbers_and_units(model, page, sections_of):
    sections = sections_of(page)
    assert list(sections)[:2] == ["findings", "warnings"]
    assert list(sections)[-2:] == ["assumptions", "methods"]
    population = model.summary_.population
    tables = model.average_effects(population), model.unadjusted_effects()
    first = re.search(
        r"Event-free survival at 4 <em>years (\S+) percentage points 95% interval (\S+) to (\S+) With <u>new "
        r"(\S+)% With <i>old (\S+)% Unadjusted effect (\S+) \((\S+) to (\S+)\)",
        sections["findings"],
    )
    adjusted, crude = (each.loc["survival_t4", ["estimate", "lower", "upper"]] for each in tables)
    means = model.adjusted_means(population).loc["survival_t4", "estimate"][["treated", "control"]]
    for shown, value in zip(first.groups(), [*adjusted, *means, *crude], strict=True):
        assert float(shown) == round(100 * value, len(shown.split(".")[1]))
    assert "a treatment in two parts" in sections["assumptions"]
    for phrase in ("cluster-robust", "with sample weights", "in 90 clusters", f"numpy {np.__version__}"):
        assert phrase in sections["methods"]


def test_users_names_stay_text_and_nothing_is_fetched(page, sections_of):
    source = page.read_text(encoding="utf-8")
    assert not re.search(r"<(img|script|link|iframe|em|u)\b|<b>relapse|<i>old|https?:|@import", source)
    assert MARKUP in sections_of(page)["patients"]
    assert ODD in sections_of(page)["patients"]


def test_a_browser_shows_it_whole_at_desk_and_phone_widths(page, tmp_path):
    probe = """<script>onload = () => document.body.textContent = JSON.stringify(
        [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: window}) => {
            page.querySelectorAll("details").forEach(each => each.open = true);
            return {
                overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
                figures: [...page.querySelectorAll("figure svg")].map(each => each.clientWidth),
                foreign: page.querySelectorAll("img, script, em, u").length,
                requests: window.performance.getEntriesByType("resource").length,
                undoing: page.querySelectorAll(".trust dd")[1].getBoundingClientRect().top,
                lost: [...page.links].filter(each => !page.querySelector(each.getAttribute("href"))).length,
            };
        }))</script>"""
    source = html.escape(page.read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{width}" srcdoc="{source}"></iframe>' for width in (1280, 360))
    harness = tmp_path / "harness.html"
    harness.write_text(f'<meta charset="utf-8">{probe}{frames}', encoding="utf-8")
    shown = browse(harness, "--dump-dom")
    desk, phone = json.loads(re.search(r"<body>(.*)</body>", shown)[1])
    for view in (desk, phone):
        assert (view["overflow"], view["foreign"], view["requests"], view["lost"]) == (0, 0, 0, 0)
        assert len(view["figures"]) == page.read_text(encoding="utf-8").count("<figure>") > 10
        assert min(view["figures"]) > 300
    assert desk["undoing"] < 600 and phone["undoing"] < 800


def test_it_prints_on_a4_with_the_finding_on_the_first_sheet_and_nothing_cut_off(page, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    browse(page, f"--print-to-pdf={tmp_path / 'page.pdf'}", "--no-pdf-header-footer")
    boxes = subprocess.run(
        ["pdftotext", "-bbox", tmp_path / "page.pdf", "-"], capture_output=True, text=True
    ).stdout
    sheets = re.findall(r'<page width="([\d.]+)" height="([\d.]+)">(.*?)</page>', boxes, re.DOTALL)
    assert {(round(float(width), -1), round(float(height), -1)) for width, height, _ in sheets} == {
        (590, 840)
    }
    assert max(map(float, re.findall(r'xMax="([\d.]+)"', boxes))) < 595 - 35
    assert ">sure<" in sheets[0][2] and ">Unadjusted<" in sheets[0][2]
    assert ">STROBE<" in boxes, "a table that is folded on the screen is missing from the paper"


def test_every_table_and_figure_is_exported_with_the_models_numbers(model, page):
    folder, source = page.parent / "report_files", page.read_text(encoding="utf-8")
    contents = pd.read_csv(folder / "contents.csv").set_index("file")
    assert {file.name for file in folder.iterdir()} == {*contents.index, "contents.csv"}
    kinds = contents.index.str[-3:].value_counts()
    assert kinds["pdf"] == kinds["svg"] == source.count("<figure>")
    shown = {html.unescape(each) for each in re.findall(r'role="region" aria-label="([^"]*)"', source)}
    assert len(shown) > 20 and shown <= set(contents["title"][contents.index.str.endswith(".csv")])
    assert all(file.read_bytes().startswith(b"%PDF") for file in folder.glob("*.pdf"))
    assert list(contents.loc[["forest.pdf", "rule.csv"], "plan"]) == ["Planned", "Exploratory"]
    table, expected = (
        pd.read_csv(folder / "average_effects.csv"),
        model.average_effects(model.summary_.population),
    )
    assert list(table["Outcome, name"]) == list(expected.index)
    np.testing.assert_allclose(table["Adjusted effect, lower"], [100, 1, 100] * expected["lower"])


def test_python_gets_the_tables_of_the_export(model, page):
    tables = model.tables("<em>years", subgroups=["x6", FORMULA])
    files = {
        file.stem: file for file in (page.parent / "report_files").glob("*.csv") if file.stem != "contents"
    }
    assert {name for name in tables if not name.endswith("_figure")} == {*files, "in_text"}
    for name, file in files.items():
        numeric = [kind.kind in "if" for kind in tables[name].dtypes]
        written = pd.read_csv(file, index_col=0).drop(columns="population").loc[:, numeric].to_numpy(float)
        np.testing.assert_allclose(tables[name].loc[:, numeric].to_numpy(float), written, 1e-12, err_msg=name)


def test_exported_tables_have_the_byte_order_mark_that_excel_needs(page):
    starts = {file.read_bytes()[:4] for file in (page.parent / "report_files").glob("*.csv")}
    assert {each[:3] for each in starts} == {b"\xef\xbb\xbf"} and all(each[3] < 128 for each in starts)


def test_users_names_stay_text_in_the_exported_files(page):
    folder = page.parent / "report_files"
    assert f"'{FORMULA}: 1" in list(pd.read_csv(folder / "table_1.csv")["Characteristic"])
    for file in folder.glob("*.csv"):
        assert not re.search(r'(^|,)"?=', file.read_text(encoding="utf-8"), re.MULTILINE)
    drawn = [each for file in folder.glob("*.svg") for each in ElementTree.parse(file).iter()]
    assert not [each for each in drawn if each.tag.endswith(("script", "img"))]
    texts = {each.text for each in drawn if each.tag.endswith("text")}
    assert {FORMULA, "$death$", "At risk: <u>new"} <= texts


def test_a_second_export_removes_what_only_the_first_wrote_and_spares_the_users_files(tmp_path, monkeypatch):
    monkeypatch.setattr("cutorch.report.formats.page.inline_svg", lambda *_: "")
    monkeypatch.setattr("cutorch.report.canvas.save", lambda *_: True)
    analysis, folder = analyse(draw(rows=300)), tmp_path / "trial_files"
    analysis.report(tmp_path / "trial.html")
    assert not folder.exists()
    analysis.report(tmp_path / "trial.html", subgroups="stage", export=True)
    (folder / "notes.csv").write_text("mine")
    assert (folder / "forest.csv").exists()
    analysis.report(tmp_path / "trial.html", export=True)
    assert not (folder / "forest.csv").exists()
    assert (folder / "notes.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["a.html", "a.docx", "a_files/table_1.csv", "a_files/contents.csv"])
def test_a_file_that_is_no_report_is_neither_replaced_nor_followed(tmp_path, monkeypatch, name):
    monkeypatch.setattr("cutorch.report.canvas._laid_out", lambda *_: Figure((0.1, 0.1)))
    (tmp_path / "a_files").mkdir()
    own = {name: "file\nscan.png\n", "a_files/scan.png": "the only copy"}
    for file, text in own.items():
        (tmp_path / file).write_text(text)
    analysis, page = analyse(draw(rows=300)), tmp_path / ("a.docx" if name == "a.docx" else "a.html")
    with pytest.raises(InputError, match=name.rpartition("/")[2]):
        analysis.report(page, export=True)
    assert {each.relative_to(tmp_path).as_posix(): each.read_text() for each in tmp_path.rglob("*.*")} == own
    (tmp_path / name).unlink()
    for _ in range(2):
        analysis.report(page, export=True)


@pytest.mark.parametrize("name", ["x.pdf", "x.PDF", "x.doc", "x.csv"])
def test_a_page_is_not_written_under_the_name_of_another_format(model, tmp_path, name):
    with pytest.raises(InputError, match=r"web page.*'x\.html'"):
        model.report(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_keeps_the_summaries_and_refuses_the_report(model, tmp_path):
    model.save(tmp_path / "model.ckpt")
    loaded = SurvivalHTE.load(tmp_path / "model.ckpt")
    pd.testing.assert_frame_equal(loaded.adjusted_means("treated"), model.adjusted_means("treated"))
    assert report.plot_balance(loaded).axes[0].get_yticklabels()
    with pytest.raises(InputError, match="report needs the training rows"):
        loaded.report(tmp_path / "report.html")
    assert not (tmp_path / "report.html").exists()


def test_the_figures_draw_the_tables_into_a_figure_of_their_own_or_the_users(model):
    name = "rmtl_<b>relapse_t4"
    arguments = {"plot_curves": ["survival"], "plot_subgroups": [name, MARKUP]}
    arguments |= {each: [] for each in ("plot_overlap", "plot_balance", "plot_calibration")}
    for function in set(report.__all__) - {"plot_explanation"}:  # That has a test of its own.
        figure = getattr(report, function)(model, *arguments.get(function, [name]))
        assert figure.canvas.manager is None
        assert figure.axes[0].has_data()
    own = Figure()
    assert report.plot_ranking_curve(model, name, ax=own.add_subplot()) is own
    drawn = max(own.axes[0].lines, key=lambda line: len(line.get_ydata()))
    np.testing.assert_allclose(drawn.get_ydata(), model.ranking_curve().loc[name]["estimate"])
    with pytest.raises(InputError, match="Choose from survival_t4"):
        report.plot_predictions(model, "survival")


def test_a_report_leaves_matplotlibs_settings_alone_and_takes_any_script(tmp_path, sections_of):
    before = dict(matplotlib.rcParams)
    page = analyse(draw(rows=300)).report(tmp_path / "run_0.5", outcome="死亡")
    assert dict(matplotlib.rcParams) == before
    assert "survival free of 死亡" in sections_of(page)["findings"]


def test_settings_are_checked_without_torch_or_matplotlib_and_pages_drawn_without_pyplot():
    code = (
        "import sys, cutorch.report.request; assert not {'torch', 'matplotlib'} & set(sys.modules);"
        "import cutorch.report.formats.page; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
