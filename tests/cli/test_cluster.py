"""Several processes, for real: DDP, pre-emption and the launchers. Everything stays on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import torch
from pytorch_lightning.utilities import rank_zero_only
from threadpoolctl import threadpool_limits

from cutorch.cli import main

ROOT = Path(__file__).parents[2]
TRAIN = [sys.executable, ROOT / "train.py"]
FIT = [
    "experiment=competing_risks",
    "data.n=2000",
    "estimands=rmtl_1",
    "crossfit.folds=3",
    "crossfit.repeats=1",
    "trainer.accelerator=cpu",
    "hazards.steps=24",  # Over a long chain, rounding grows until it is as good as a new seed.
]
STUDY = [
    "study",
    "settings=xu3",
    "replicates=2",
    "n=400",
    "learners=r",
    "head=linear",
    "crossfit.folds=2",
    "crossfit.repeats=1",
    "hazards.steps=20",
]
SHARDS = ["shards=2", "shard=range(2)"]


@pytest.fixture(autouse=True)
def environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As in the other processes, so that sums are taken in the same order."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The folder of an undisturbed run in one process."""
    folder = tmp_path_factory.mktemp("alone")
    assert main(["train", *FIT, f"output_dir={folder}"]) == 0
    return folder


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_one_set_of_files_as_accurate_as(alone, folder):
    assert sorted(path.relative_to(folder) for path in folder.rglob("*")) == sorted(
        path.relative_to(alone) for path in alone.rglob("*")
    )
    one, two = (pd.read_csv(each / "truth.csv").loc[0, "pehe"] for each in (alone, folder))
    assert two == pytest.approx(one, rel=0.005)


def assert_the_shards_gather_to_the_study_of_one_process():
    assert main(["gather", "shared"]) == 0
    assert main([*STUDY, "output_dir=single"]) == 0
    shared, single = (pd.read_csv(f"{folder}/results.csv") for folder in ("shared", "single"))
    assert shared["replicate"].tolist() == [0, 1]
    pd.testing.assert_frame_equal(shared, single)


def as_on_windows(folder):
    """A command that is a zip archive, and an interpreter that is a stub with the real one as its child."""
    stub, command = folder / "python", folder / "cutorch.exe"
    stub.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    stub.chmod(0o755)
    with zipfile.ZipFile(command, "w") as archive:
        script = f"import sys, cutorch.cli\nsys.executable = {str(stub)!r}\nsys.exit(cutorch.cli.main())"
        archive.writestr("__main__.py", script)
    return [stub, command, "train"]


def test_two_ranks_are_as_accurate_as_one_and_only_the_first_writes_even_as_on_windows(alone, tmp_path):
    done = run(*as_on_windows(tmp_path), *FIT, "trainer=ddp", "trainer.devices=2")
    (folder,) = tmp_path.glob("outputs/*")
    assert_one_set_of_files_as_accurate_as(alone, folder)
    assert done.stdout.count("Average effect") == done.stdout.count("Read 2,000 rows") == 1


def test_two_ranks_refuse_once_and_leave_no_process(tmp_path):
    words = [*TRAIN, *FIT, "trainer=ddp", "trainer.devices=2", "horizons=[-1]"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True) as first:
        told = first.communicate(timeout=300)[1]
    assert first.returncode == 1 and told.count("Error:") == 1 and "Traceback" not in told
    with pytest.raises(ProcessLookupError):
        os.killpg(first.pid, 0)


def test_a_run_that_is_killed_twice_resumes_and_ends_with_the_same_result(alone, tmp_path, capsys):
    for how, stage in ((signal.SIGTERM, "hazards"), (signal.SIGKILL, "effect")):
        with subprocess.Popen([*TRAIN, *FIT, "output_dir=out"], stdout=subprocess.DEVNULL) as victim:
            while victim.poll() is None and not list(tmp_path.glob(f"out/.training/{stage}*.ckpt")):
                time.sleep(0.005)
            victim.send_signal(how)
        assert victim.returncode in (-how, 128 + how)
        assert {path.name for path in (tmp_path / "out").iterdir()} <= {".training", "logs"}
    assert main(["train", *FIT, "output_dir=out"]) == 0
    assert "Resuming from out/.training/hazards" in capsys.readouterr().err
    for name in ("effects.csv", "average_effects.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (alone / name).read_bytes()


@pytest.mark.skipif(torch.cuda.is_available() or torch.backends.mps.is_available(), reason="There is a GPU.")
@pytest.mark.parametrize("trainer", ["gpu", "ddp"])
def test_asking_for_a_gpu_where_there_is_none_is_a_clear_error(trainer, capsys):
    assert main(["train", "experiment=survival", f"trainer={trainer}"]) == 1
    assert "no GPU" in capsys.readouterr().err


def test_one_device_works_within_a_task_of_someone_elses_slurm_job(alone, tmp_path, monkeypatch):
    for name, value in {
        "NTASKS": "4",
        "PROCID": "3",
        "LOCALID": "3",
        "NODEID": "0",
        "JOB_NAME": "theirs",
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # As Lightning sets it on import.
    assert main(["train", *FIT, "output_dir=out"]) == 0
    assert_one_set_of_files_as_accurate_as(alone, tmp_path / "out")


@pytest.mark.usefixtures("blank_figures")
def test_a_study_fans_out_over_local_processes():
    assert main([*STUDY, *SHARDS, "hydra/launcher=submitit_local", "output_dir=shared"]) == 0
    assert_the_shards_gather_to_the_study_of_one_process()


@pytest.fixture
def slurm(tmp_path_factory):
    """The words that run a command beside a private one-node Slurm."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch", "ip", "unshare"))):
        pytest.skip("Slurm is not installed.")
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"]).returncode:
        pytest.skip("A private Slurm needs namespaces, which only root can make.")
    return ["bash", ROOT / "tests/with_slurm.sh", tmp_path_factory.mktemp("slurm")]


@pytest.mark.slurm
def test_a_study_fans_out_over_slurm(slurm):
    run(*slurm, "cutorch", *STUDY, "-m", *SHARDS, "hydra/launcher=submitit_slurm", "output_dir=shared")
    assert_the_shards_gather_to_the_study_of_one_process()


@pytest.mark.slurm
def test_the_sbatch_script_trains_with_a_rank_for_each_task(slurm, alone, tmp_path):
    resources = ["--ntasks-per-node=2", "--cpus-per-task=1", "--mem=4G"]
    run(*slurm, "sbatch", "--wait", *resources, ROOT / "slurm/train.sbatch", *FIT)
    assert_one_set_of_files_as_accurate_as(alone, tmp_path / "outputs/1")
    assert "strategy: ddp" in (tmp_path / "outputs/1/config.yaml").read_text()
