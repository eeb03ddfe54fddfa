"""Two ranks on the CPU: one answer, shared work, and no rank left behind."""

import os
import signal
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import pytest
import torch
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy
from quick import ROLES, UNBALANCED, quick
from sklearn.dummy import DummyRegressor

from cutorch import DataWarning, InputError
from cutorch.core.findings import warn
from cutorch.nuisance import LogisticHazard
from cutorch.parallel import ranks

pytestmark = [UNBALANCED, pytest.mark.skipif(sys.platform != "linux", reason="These fork, and read /proc.")]
NOTEBOOK = {"accelerator": "cpu", "devices": 2, "strategy": "ddp_notebook"}


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """Lightning leaves its port in the environment."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("MASTER_PORT", "")
    monkeypatch.delenv("MASTER_PORT")


def slurm(monkeypatch, tasks):
    for name, value in {
        "NTASKS": tasks,
        "JOB_NAME": "fit",
        "PROCID": 0,
        "LOCALID": 0,
        "NODEID": 0,
        "JOB_ID": 1,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))


def workers():
    return ranks.map_over_ranks(lambda item: (item, os.getpid()), range(5))


def test_each_job_is_done_once_and_the_results_keep_their_order_even_in_a_slurm_job_of_one_task(monkeypatch):
    slurm(monkeypatch, 1)
    items, who = zip(*ranks.together(workers, NOTEBOOK), strict=True)
    assert items == (0, 1, 2, 3, 4) and sorted(map(who.count, set(who))) == [2, 3]


def test_a_job_with_another_number_of_tasks_than_ranks_is_refused(monkeypatch):
    slurm(monkeypatch, 3)
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "3")
    with pytest.raises(InputError, match=r"asks for 2 ranks.* started 3"):
        ranks.together(workers, NOTEBOOK | {"strategy": "ddp"})


def test_a_warning_and_the_refusal_of_one_rank_reach_the_caller():
    def second_fails(item):
        if item:
            raise InputError("Not this one.")
        warn("test", "Heard.")
        return item

    with pytest.warns(DataWarning, match="Heard"), pytest.raises(InputError, match="Not this one"):
        ranks.together(lambda: ranks.map_over_ranks(second_fails, [0, 1]), NOTEBOOK)


def test_idle_ranks_wait_for_days_unless_the_users_own_strategy_sets_a_limit():
    def limit():
        return torch.distributed.group.WORLD._get_backend(torch.device("cpu")).options._timeout

    assert ranks.together(limit, NOTEBOOK) > timedelta(days=1)
    own = DDPStrategy(start_method="fork", timeout=timedelta(minutes=3))
    assert ranks.together(limit, NOTEBOOK | {"strategy": own}) == timedelta(minutes=3)


class Witness(DummyRegressor):
    """A head that leaves a mark of the rank on whose device it was fitted."""

    def fit(self, X, y, sample_weight=None):
        Path(f"{torch.distributed.get_rank()}-{ranks.RANK.get().device}").touch()
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("question", ["refit", "compare"])
def test_a_second_stage_is_shared_among_the_ranks_and_their_devices(
    small_draw, question, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    model = quick(trainer=NOTEBOOK, head="constant").fit(small_draw.frame, **ROLES)
    model.refit(head=Witness()) if question == "refit" else model.compare(heads=[Witness()])
    assert {path.name for path in tmp_path.iterdir()} == {"0-cpu", "1-cpu"}


@pytest.mark.parametrize(
    ("choices", "devices"),
    [({"propensity": None}, 2), ({"propensity": None}, 3), ({"hazards": LogisticHazard(4, 2)}, 2)],
    ids=["a fold each", "more ranks than folds", "pycox"],
)
def test_forked_ranks_as_in_a_notebook_give_the_answer_of_one_process(small_draw, choices, devices):
    forking = NOTEBOOK | {"strategy": DDPStrategy(start_method="fork"), "devices": devices}
    one, two = (quick(trainer=each, **choices).fit(small_draw.frame, **ROLES) for each in (None, forking))
    gap = (one.average_effects().estimate - two.average_effects().estimate) / one.average_effects().std_error
    assert gap.abs().max() < 0.1
    assert (
        (one.predict(small_draw.X) - two.predict(small_draw.X)).abs().mean() < one.average_effects().std_error
    ).all()
    assert two.adjusted_curves().shape == one.adjusted_curves().shape


def test_a_strategy_object_serves_every_network_and_a_stray_checkpoint_is_not_resumed(
    small_draw, tmp_path, monkeypatch
):
    expected = quick(propensity=None).fit(small_draw.frame, **ROLES).scores()
    slurm(monkeypatch, 1)
    monkeypatch.chdir(tmp_path)
    torch.save({"state_dict": {}}, "hpc_ckpt_1.ckpt")
    model = quick(propensity=None, trainer={"strategy": SingleDeviceStrategy("cpu")})
    assert model.fit(small_draw.frame, **ROLES).scores().equals(expected)


SCRIPT = """
import os, pathlib, signal, pytorch_lightning as pl
from cutorch import SurvivalHTE, datasets
from cutorch.nuisance import HazardNetwork

class Mark(pl.Callback):
    def on_train_batch_end(self, *_):
        pathlib.Path(f"{os.getpid()}.rank").touch()

signal.signal(signal.SIGINT, signal.SIG_IGN)  # As in a background job.
trainer = {"accelerator": "cpu", "devices": 2, "strategy": "ddp", "callbacks": [Mark()]}
model = SurvivalHTE(4, hazards=HazardNetwork(steps=10**6), trainer=trainer)
model.fit(datasets.simulate("xu3", n=300).frame, time="time", event="event", treatment="treatment")
"""


def running(process):
    status = Path(f"/proc/{process}/status")
    try:
        return "zombie" not in status.read_text()
    except OSError:
        return False


@pytest.mark.parametrize(
    ("strategy", "status"), [("ddp", 128 + signal.SIGTERM), ("ddp_notebook", -signal.SIGTERM)]
)
def test_a_sigterm_to_the_first_rank_ends_them_all(tmp_path, strategy, status):
    (tmp_path / "fit.py").write_text(SCRIPT.replace('"ddp"', repr(strategy)))
    with subprocess.Popen([sys.executable, "fit.py"], cwd=tmp_path, start_new_session=True) as first:
        try:
            while first.poll() is None and len(marks := list(tmp_path.glob("*.rank"))) < 2:
                time.sleep(0.05)
            first.send_signal(signal.SIGTERM)
            patience = time.monotonic() + 120  # Against a hang: the schedule itself would take an hour.
            while any(running(each.stem) for each in marks) and time.monotonic() < patience:
                time.sleep(0.05)
            assert not any(running(each.stem) for each in marks) and first.wait() == status
        finally:
            for each in tmp_path.glob("*.rank"):
                if running(each.stem):
                    os.kill(int(each.stem), signal.SIGKILL)
