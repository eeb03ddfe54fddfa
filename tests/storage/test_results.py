import csv
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tables import QUICK

from cutorch import InputError
from cutorch.core.atomic import atomic
from cutorch.storage.results import replacing, write_csv


def own():
    return ["model.ckpt", "effects.csv", "config.yaml"]


def contents(folder):
    return {each.name: each.read_text() for each in folder.iterdir() if each.is_file()}


@pytest.fixture
def earlier(tmp_path):
    for name in ("model.ckpt", "effects.csv"):
        (tmp_path / name).write_text("earlier")
    return contents(tmp_path)


def test_an_interrupted_write_leaves_the_earlier_file_and_nothing_else(tmp_path, earlier):
    def chunks():
        yield pd.DataFrame({"a": [1]})
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_csv(chunks(), tmp_path / "effects.csv")
    assert contents(tmp_path) == earlier


def test_a_full_disk_leaves_no_mixture_of_two_runs(tmp_path, earlier, monkeypatch):
    flushed = []

    def room_for_one(descriptor):
        if flushed:
            raise OSError(errno.ENOSPC, "No space left on device")
        flushed.append(descriptor)

    monkeypatch.setattr(os, "fsync", room_for_one)
    with pytest.raises(OSError, match="No space"), replacing(tmp_path, own) as staging:
        for name in earlier:
            (staging / name).write_text("new")
    assert contents(tmp_path) == earlier
    assert not staging.exists()


def test_a_killed_run_leaves_the_earlier_results(tmp_path, earlier):
    script = """
import os, pathlib, sys
from cutorch.storage.results import replacing
with replacing(pathlib.Path(sys.argv[1]), list) as staging:
    (staging / "model.ckpt").write_text("half")
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 9
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("place", ["replacing(folder, list)", "atomic(folder / 'model.ckpt')"])
def test_a_sigterm_while_writing_leaves_nothing_behind(tmp_path, earlier, place):
    script = f"""
import pathlib, signal, sys
from cutorch.core.atomic import atomic
from cutorch.storage.results import replacing
folder = pathlib.Path(sys.argv[1])
with {place}:
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 143
    assert {path.name for path in tmp_path.iterdir()} == set(earlier)


def test_results_are_staged_in_an_ordinary_folder_as_on_windows_they_keep_its_permissions(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with replacing(tmp_path, own) as staging:
        assert staging.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@pytest.mark.parametrize("failing", range(6))
def test_no_moment_mixes_two_runs_and_a_file_in_use_loses_neither(tmp_path, earlier, monkeypatch, failing):
    (tmp_path / "config.yaml").write_text("earlier")
    before, moments, replace = contents(tmp_path), [], Path.replace

    def watched(source, target):
        moments.append(contents(tmp_path))
        if len(moments) == failing + 1:
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", watched)
    with pytest.raises(InputError, match="close it"), replacing(tmp_path, own) as staging:
        for name in before:
            (staging / name).write_text("new")
    assert contents(tmp_path) == before
    assert [contents(each) for each in tmp_path.iterdir() if each.is_dir()] == [dict.fromkeys(before, "new")]
    for moment in moments:
        assert len(set(moment.values())) <= 1
        assert ("config.yaml" in moment) == (len(moment) == 3)


def test_a_full_disk_is_named_though_a_library_hides_it(tmp_path, earlier):
    class Full(io.RawIOBase):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="disk is full") as raised, atomic(tmp_path / "model.ckpt"):
        torch.save(torch.zeros(10_000), Full())
    assert (raised.value.filename, contents(tmp_path)) == (str(tmp_path), earlier)


def test_all_the_earlier_files_go_and_no_others(tmp_path, earlier):
    (tmp_path / "notes.txt").write_text("mine")
    with replacing(tmp_path, own) as staging:
        (staging / "model.ckpt").write_text("new")
    assert contents(tmp_path) == {"model.ckpt": "new", "notes.txt": "mine"}
    assert len(list(tmp_path.iterdir())) == 2


def test_a_file_that_came_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="model"), replacing(tmp_path, list) as staging:
        (staging / "model.ckpt").write_text("ours")
        (tmp_path / "model.ckpt").write_text("theirs")
    assert contents(tmp_path) == {"model.ckpt": "theirs"}


def test_an_unwritable_place_is_found_before_the_work(tmp_path, earlier):
    below_a_file = tmp_path / "model.ckpt" / "run"
    for place in (replacing(below_a_file, own), atomic(below_a_file), atomic(tmp_path)):
        with pytest.raises(InputError, match="folder"), place:
            pytest.fail("The work began.")


def test_a_private_file_stays_private(tmp_path, earlier):
    (path := tmp_path / "effects.csv").chmod(0o600)
    write_csv(pd.DataFrame({"a": [1]}), path)
    assert (path.stat().st_mode & 0o777, path.read_text()) == (0o600, "\ufeffa\n1\n")


def test_chunks_numbers_and_harmless_text_are_written_as_they_are(tmp_path):
    frame = pd.DataFrame({"id": ["007", "-3", "a-b", None], "effect": [-0.1, 1 / 3, 0.0, 2.0]})
    write_csv([frame[:1], frame[1:]], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8-sig") == frame.to_csv(index=False, lineterminator="\n")


@QUICK
@given(st.text(" \t\r\n;,\"'a", max_size=3), st.sampled_from("=+-@"), st.sampled_from(",;\t"))
def test_no_text_becomes_a_formula_whatever_separator_opens_it(tmp_path_factory, before, sign, separator):
    text, path = f"{before}{sign}SUM(A1)", tmp_path_factory.getbasetemp() / "formula.csv"
    frame = pd.DataFrame({text: [text], "label": pd.Categorical([text])}, pd.Index([text], name=text))
    write_csv(frame, path, index=True)
    with open(path, newline="", encoding="utf-8-sig") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert "".join(cells).count("SUM(A1)") == 5
    assert not [cell for cell in cells if cell.strip().startswith(sign)]
