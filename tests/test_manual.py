"""The manual is true: its examples run, and its list of what is public is the package's."""

import importlib
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import cutorch
from cutorch import datasets

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [
    "analysis",
    "data",
    "datasets",
    "encoders",
    "heads",
    "learners",
    "lightning",
    "losses",
    "metrics",
    "nuisance",
    "report",
    "transforms",
]
# These need a GPU, a scheduler, the user's own data or many minutes, so they are only composed.
OUT_OF_REACH = re.compile(r"trainer=gpu| -m |cibmtr|José|trial\.csv|^cutorch study")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").replace("python train.py", "cutorch train")
    return re.findall(r"^(?:cutorch (?:train|check|predict|study)|python -c).*", lines, re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder but for the files that the examples call the reader's own."""
    cohort = datasets.gbsg().rename(columns={"time": "years", "event": "status", "treatment": "arm"})
    cohort.to_csv(tmp_path / "cohort.csv", index=False)
    cohort.head().rename_axis("patient").to_csv(tmp_path / "new.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("module", ["cutorch", *(f"cutorch.{name}" for name in PUBLIC)])
def test_the_api_page_is_made_from_every_public_name(module):
    """It shows what has a docstring."""
    assert f"\n::: {module}\n" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    found = importlib.import_module(module)
    public = [getattr(found, name) for name in found.__all__]
    assert [value for value in public if callable(value) and not value.__doc__] == []


def test_every_public_method_has_a_docstring():
    methods = [
        method
        for owner in cutorch.SurvivalHTE.__mro__[:2]
        for name, method in vars(owner).items()
        if inspect.isfunction(method) and not name.startswith("_")
    ]
    assert [method.__name__ for method in methods if not method.__doc__] == []


@pytest.mark.examples
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_examples_run(page, folder):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_the_commands_run(page, folder):
    for command in commands(page):
        program, *words = shlex.split(command, comments=True)
        if OUT_OF_REACH.search(command):
            words = [word for word in words if word != "-m" and not re.search(r"=(\w+,\w+|range\()", word)]
            words += ["--cfg", "job"]
        result = subprocess.run(
            [Path(sys.executable).with_name(program), *words], capture_output=True, text=True
        )
        assert result.returncode == command.endswith("# exits with 1"), f"{command}\n{result.stderr}"


@pytest.mark.examples
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run(path, folder):
    import nbclient
    import nbformat

    notebook = nbclient.NotebookClient(nbformat.read(path, 4), timeout=600).execute()
    assert any(cell.get("outputs") for cell in notebook.cells)
