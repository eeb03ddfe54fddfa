"""The Lightning loop: one device, exact resumption, and clear failures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from quick import ROLES, inputs_of
from stand_in_device import OneDevice

from cutorch import InputError, Numerics
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.core.grid import Grid
from cutorch.data.folds import split
from cutorch.fitting.first_stage import on_grid
from cutorch.heads import Neural
from cutorch.heads.regression import Regression
from cutorch.networks.layers import combined, only
from cutorch.networks.loop import Training
from cutorch.networks.objective import Objective, Schedule, training_rows
from cutorch.networks.stage import Stage
from cutorch.networks.stopping import validation_rows
from cutorch.nuisance import HazardNetwork
from cutorch.parallel.tensors import map_tensors, tensors_in
from cutorch.screening import make_cohort
from cutorch.transforms import Outcome
from cutorch.transforms.readout import Readout


@pytest.fixture(scope="module")
def jobs(small_draw):
    cohort = make_cohort(small_draw.frame, **ROLES)
    fold = split(cohort, 2, 1, 0)
    inputs = inputs_of(cohort)
    data, training = (
        on_grid(cohort, Grid.of(cohort.time, cohort.cause, [4], 16), inputs),
        training_rows(fold, 2),
    )
    problem = Regression(cohort.x, cohort.time[:, None], cohort.weight, cohort.time[:, None], fold[0], 2)
    return {
        "hazards": HazardNetwork(width=4, steps=20).problem(data, training, Stage(0)),
        "head": Neural().objective(problem, Stage(0)),
        "shared trunk": Neural().objective(problem, Stage(0), copies=2),
        "stopped": Neural(steps=60, patience=9, dropout_rate=0.2).objective(problem, Stage(0)),
    }


def same(first, second):
    return all(map(torch.equal, tensors_in(first), tensors_in(second)))


def test_the_one_device_check_catches_a_stray_tensor():
    with OneDevice(), pytest.raises(AssertionError):
        torch.ones(2, device="meta") * torch.ones(2)


@pytest.mark.parametrize("name", ["head", "shared trunk"])
def test_a_training_step_stays_on_one_device(jobs, name):
    module = Training(jobs[name], Stage(0).generator()).to("meta")
    module.trainer = pl.Trainer(logger=False, accelerator="cpu")
    module.on_fit_start()
    optimizer = torch.optim.Adam(module.parameters())
    with OneDevice():
        module.training_step(0).backward()
        optimizer.step()
    assert all(each.grad.is_meta for each in module.parameters())


@pytest.mark.parametrize("cut", ["aipcw", "bj", "ipcw1", "ipcw2"])
def test_the_transformations_stay_on_one_device(cut):
    names = ["survival", "rmst", "cif_2"] + ["rmtl_1_direct"] * (cut in ("aipcw", "bj"))
    grid = Grid(np.arange(5.0), np.arange(5.0))
    readout = Readout(targets_of(choose_estimands(names, ["1", "2"]), [2, 4]), grid, 2, Numerics())
    hazard, censoring = (
        torch.empty(shape, device="meta", requires_grad=True) for shape in ((7, 2, 2, 5), (7, 5))
    )
    codes = torch.zeros(7, dtype=torch.long, device="meta")
    with OneDevice():
        values = readout.transform(cut, hazard, censoring, codes, Outcome.of(codes, codes, hazard))
        values.sum().backward()
    assert values.is_meta and values.shape == (7, 2 * len(names))


@pytest.mark.parametrize("name", ["head", "shared trunk"])
def test_the_losses_of_folds_that_are_shared_out_add_up_to_the_whole(jobs, name):
    job = replace(jobs[name], network=Stage(0).train(jobs[name]))  # At the start most penalties are 0.
    first, second, both = (
        Training(job, Stage(0).generator(), folds=folds).loss(10)
        for folds in (slice(1), slice(1, 2), slice(None))
    )
    torch.testing.assert_close(first + second, both)


class Steps(pl.Callback):
    def __init__(self, interrupt=None):
        self.seen, self.interrupt = [], interrupt

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == self.interrupt:
            raise KeyboardInterrupt
        self.seen.append(trainer.global_step)


def resumable(job, folder, steps):
    options = {"enable_checkpointing": True, "default_root_dir": folder, "callbacks": [steps]}
    return Stage(0, options, "hazards").train(job)


@pytest.mark.parametrize(("name", "left"), [("hazards", range(15, 20)), ("stopped", range(15, 60))])
def test_an_interrupted_run_resumes_and_ends_with_the_same_weights(jobs, tmp_path, name, left):
    job, expected = jobs[name], Stage(0, name="hazards").train(jobs[name])
    with pytest.raises(KeyboardInterrupt):
        resumable(job, tmp_path, Steps(interrupt=17))
    for remaining in (list(left), []):
        assert same(resumable(job, tmp_path, steps := Steps()), expected)
        assert steps.seen == remaining
    resumable(replace(job, rows=map_tensors(lambda each: each.flip(0), job.rows)), tmp_path, steps := Steps())
    assert steps.seen[0] == 0, "other data must start afresh"


def test_a_run_resumes_though_what_was_computed_from_its_rows_differs_in_the_last_digit(jobs, tmp_path):
    job = jobs["hazards"]
    resumable(job, tmp_path, Steps())
    resumable(
        replace(job, likelihood=map_tensors(lambda each: each * 1.000001, job.likelihood)),
        tmp_path,
        steps := Steps(),
    )
    assert steps.seen == []


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes(99) + b[1098:]]
)
def test_a_damaged_training_checkpoint_is_named_and_its_stage_trained_again(jobs, tmp_path, caplog, damage):
    expected = resumable(jobs["hazards"], tmp_path, Steps())
    (path,) = tmp_path.glob("*.ckpt")
    path.write_bytes(damage(path.read_bytes()))
    assert same(resumable(jobs["hazards"], tmp_path, steps := Steps()), expected)
    assert steps.seen == list(range(20)) and f"{path} is damaged" in caplog.text


class Line(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.anything = torch.nn.Parameter(torch.zeros(2, 40))


def line_job(slope, schedule):
    x, noise = torch.randn(400, 41, generator=torch.Generator().manual_seed(0)).split([40, 1], 1)
    return Objective(
        Line(),
        lambda line, rows, _: ((rows[0] @ line.anything[..., None])[..., 0] - rows[1]).square(),
        lambda line, _: 0 * line.anything.sum(1),
        (x, slope * x[:, 0] + noise[:, 0]),
        (),
        training_rows(np.arange(400)[None] % 2, 2),
        schedule,
    )


def test_the_loop_trains_any_module_to_its_least_squares():
    job = line_job(2, Schedule(400, 0.05))
    expected = torch.linalg.lstsq(job.rows[0][1::2], job.rows[1][1::2, None]).solution[:, 0]
    torch.testing.assert_close(Stage(0).train(job).anything[0].detach(), expected, atol=0.03, rtol=0)


def test_training_on_noise_stops_early_and_logs_its_validation_loss(tmp_path):
    logger, job = pl.loggers.CSVLogger(tmp_path), line_job(0, Schedule(400, 0.002, patience=2))
    stopped = Stage(0, {"logger": logger, "callbacks": [steps := Steps()]}, "line").train(job)
    whole = Stage(0).train(replace(job, schedule=Schedule(400, 0.002)))
    assert len(steps.seen) < 400 and stopped.anything.norm() < 0.75 * whole.anything.norm()
    assert "line/validation_loss" in Path(logger.log_dir, "metrics.csv").read_text()


@pytest.mark.parametrize("callback", [pl.callbacks.EarlyStopping("loss"), pl.callbacks.ModelCheckpoint()])
def test_callbacks_for_one_network_are_refused_with_a_way_out(jobs, callback):
    with pytest.raises(InputError, match=r"patience=|enable_checkpointing"):
        Stage(0, {"callbacks": [callback]}).train(jobs["head"])


def test_mixed_precision_trains_to_nearly_the_same_loss(jobs):
    job = jobs["head"]
    trained = (replace(job, network=Stage(0, {"precision": each}).train(job)) for each in (32, "bf16-mixed"))
    full, mixed = (Training(each, Stage(0).generator()).loss(0).item() for each in trained)
    assert mixed != full and mixed == pytest.approx(full, rel=0.005)


def test_it_takes_one_device_inside_a_slurm_job_of_many_tasks(jobs, monkeypatch):
    expected = Stage(0).train(jobs["hazards"])
    for name, value in {
        "NTASKS": 4,
        "JOB_NAME": "theirs",
        "PROCID": 2,
        "LOCALID": 2,
        "NODEID": 0,
        "JOB_ID": 1,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert same(Stage(0).train(jobs["hazards"]), expected)


def test_a_small_job_takes_one_thread_and_gives_the_callers_back(jobs):
    class Threads(pl.Callback):
        def on_train_start(self, *_):
            self.used = torch.get_num_threads()

    torch.set_num_threads(2)
    try:
        Stage(0, {"callbacks": (threads := Threads())}).train(jobs["hazards"])
        assert (threads.used, torch.get_num_threads()) == (1, 2)
    finally:
        torch.set_num_threads(1)


def test_a_loss_that_is_not_finite_is_an_error(jobs):
    job = jobs["hazards"]
    with pytest.raises(InputError, match="infinite or undefined"):
        Stage(0).train(replace(job, weight=job.weight * torch.inf))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_epochs": 1}, "own schedule"),
        ({"precision": "bf16-true"}, "bf16-mixed"),
        ({"colour": 1}, "colour"),
    ],
)
def test_trainer_settings_that_cannot_work_are_refused(jobs, options, message):
    with pytest.raises(InputError, match=message):
        Stage(0, options).train(jobs["hazards"])


@pytest.mark.parametrize("clusters", [1, 2, 3, 40])
def test_every_fold_sets_some_of_its_own_rows_aside_and_whole_clusters_if_it_can(clusters):
    job = replace(line_job(0, Schedule(1, 1)), cluster=torch.arange(400) // 2 % clusters)
    for seed in range(5):
        aside = validation_rows(job, Stage(seed).generator())
        assert (
            aside.any(1).all() and (job.training & ~aside).any(1).all() and not (aside & ~job.training).any()
        )
        kept = job.cluster[job.training[0] & ~aside[0]]
        assert clusters == 1 or not torch.isin(job.cluster[aside[0]], kept).any()


@pytest.mark.parametrize("options", [{"precision": "bf16-mixed"}, {"gradient_clip_val": 0.1}], ids=str)
def test_the_sampler_keeps_its_precision_and_its_gradient(jobs, options):
    assert same(Stage(0, options).train(jobs["hazards"]), Stage(0).train(jobs["hazards"]))


def test_a_folds_draws_do_not_depend_on_how_the_folds_are_shared_out(jobs):
    apart = combined(torch.cat, [Stage(0)._train(jobs["hazards"], only(fold)) for fold in range(2)])
    torch.testing.assert_close(apart, Stage(0).train(jobs["hazards"]), atol=1e-3, rtol=1e-3)
