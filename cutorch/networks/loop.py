"""The Lightning loop. A step's batch depends on the step's number alone, so a resumed run is exact."""

import math
import signal
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from jaxtyping import Bool, Float, Int
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from cutorch.core.errors import InputError
from cutorch.networks.callbacks import Bar, Keep, check_callbacks
from cutorch.networks.layers import ALL
from cutorch.networks.objective import Objective
from cutorch.networks.resuming import digest_of, sketch
from cutorch.networks.stopping import EarlyStopping, validation_rows
from cutorch.parallel.devices import seeded
from cutorch.parallel.ranks import RANK
from cutorch.parallel.tensors import CPU, map_tensors, moved, tensors_in
from cutorch.parallel.trainer import DEFAULTS, as_list, contained, make_trainer

WARM_UP = 0.08  # The share of the steps over which the learning rate rises, while Adam learns the scales.
RAMP = 0.15  # The share of the steps over which the penalties come in.


class Run(pl.LightningModule):
    """So many steps of a stage. If it `is_small`, a step is mostly overhead, and takes one thread."""

    def __init__(self, stage: str, steps: int, is_small: bool) -> None:
        super().__init__()
        self.stage, self.steps, self.is_small = stage, steps, is_small

    @property
    def finished(self) -> bool:
        return self.global_step >= self.steps

    def identity(self) -> tuple[object, object]:
        """What names its training checkpoint; and the tensors that must agree, but for rounding."""
        raise NotImplementedError

    def result(self) -> Any:
        raise NotImplementedError

    def record(self, name: str, value: Tensor, step: int) -> None:
        for logger in self.trainer.loggers:
            logger.log_metrics({f"{self.stage}/{name}": value.item()}, step)

    def record_loss(self, total: Tensor, count: int) -> None:
        if (self.global_step + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            self.record("loss", total / count, self.global_step + 1)


class Training(Run):
    """Trains an objective's network. Its data go to the device once, and a step never waits for the host."""

    def __init__(
        self, objective: Objective, random: torch.Generator, stage: str = "", folds: slice = ALL
    ) -> None:
        super().__init__(stage, objective.schedule.steps, objective.only(folds).is_small)
        self.seed, self.schedule = random.initial_seed(), objective.schedule
        self.batch_size = objective.batch_size  # That of all the folds, however they are shared out.
        # The data are no buffers: training checkpoints would then hold patients.
        self.objective = objective = objective.only(folds)
        self.network = map_tensors(torch.clone, objective.network).train()
        self.draws = any(isinstance(each, nn.Dropout) and each.p > 0 for each in self.network.modules())
        training, self.stopping = objective.training, None
        shuffled = torch.randperm(training.shape[1], generator=random)
        if self.schedule.patience:
            aside = (
                validation_rows(objective, random) if objective.validation is None else objective.validation
            )
            training, self.validation = training & ~aside, _listed(aside, shuffled, len(shuffled))
            self.stopping = EarlyStopping(
                objective.network, len(training), self.schedule.steps, self.schedule.patience
            )
        self.order, self.count = _listed(training, shuffled, self.schedule.steps * self.batch_size)

    def on_fit_start(self) -> None:
        rows, constants = moved((self.objective.rows, self.objective.constants), self.device)
        self.objective = replace(self.objective, rows=rows, constants=constants)
        self.order, self.count = moved((self.order, self.count), self.device)

    def on_train_start(self) -> None:
        self.trainer.should_stop |= self.finished  # It may be resumed after it has stopped early.
        if self.objective.prefetch is not None:
            places = torch.arange(self.global_step * self.batch_size, self.schedule.steps * self.batch_size)
            rows = self.order.cpu().gather(1, places % self.count.cpu())
            self.objective.prefetch(rows.unflatten(1, (-1, self.batch_size)), self.device)

    def loss(self, step: int) -> Tensor:
        objective, start = self.objective, step * self.batch_size
        place = torch.arange(start, start + self.batch_size, device=self.order.device)
        batch = objective.batch(self.order.gather(1, place % self.count))
        with seeded(self.seed + step) if self.draws else nullcontext():
            loss = objective.loss(self.network, batch, objective.constants).sum() / self.batch_size
        if objective.penalty is None:
            return loss
        penalty = objective.penalty(self.network, objective.constants) / self.count[:, 0]
        # Penalties come in gradually: at full strength they would silence a covariate before its use shows.
        return loss + min(step / (RAMP * self.schedule.steps), 1) * penalty.sum()

    def training_step(self, _: int) -> Tensor:
        loss = self.loss(self.global_step)
        self.record_loss(loss, len(self.count))
        return loss

    def optimizer_step(self, *arguments: Any, **keywords: Any) -> None:
        """Early stopping is judged here, so that a checkpoint of this step holds its verdict."""
        super().optimizer_step(*arguments, **keywords)
        if (stopping := self.stopping) is None:
            return
        if (step := self.global_step + 1) == 1:
            stopping.mark.copy_(self.validation_loss(stopping.average.eval()))
        stopping.follow(self.network, step)
        if step % stopping.interval == 0 or step == self.schedule.steps:
            stopping.judge(loss := self.validation_loss(stopping.average.eval()))
            self.record("validation_loss", loss.sum() / self.validation[1].sum().clamp(min=1).item(), step)
            self.trainer.should_stop |= stopping.finished

    @torch.no_grad()
    def validation_loss(self, network: nn.Module) -> Float[Tensor, " fold"]:
        objective, (index, count) = self.objective, moved(self.validation, self.device)
        total = torch.zeros(len(index), device=self.device)
        for place in torch.arange(index.shape[1], device=self.device).split(
            self.schedule.batch_size or 4 * self.batch_size
        ):
            loss = objective.loss(network, objective.batch(index[:, place]), objective.constants)
            loss = loss.reshape(len(index), -1, len(place)).sum(1)
            total += torch.where(place < count, loss, 0).sum(1)
        return total

    def configure_optimizers(self) -> Any:
        factors = {each: 1.0 for each in self.network.parameters() if each.requires_grad}
        for module in self.network.modules():
            if factor := getattr(module, "learning_rate_factor", None):
                factors |= {each: factor for each in module.parameters() if each.requires_grad}
        rate = self.schedule.learning_rate
        groups = [
            {"params": [each for each in factors if factors[each] == factor], "lr": factor * rate}
            for factor in dict.fromkeys(factors.values())
        ]
        fused = self.device.type in ("cpu", "cuda") and not self.trainer.gradient_clip_val
        optimizer = torch.optim.AdamW(
            groups, betas=(0.9, 0.99), weight_decay=self.schedule.weight_decay, fused=fused
        )
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, self._rate)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def _rate(self, step: int) -> float:
        """A short warm-up, then down to zero, which averages the batches' noise away."""
        done = (step + 1) / (self.schedule.steps + 1)
        return min(done / WARM_UP, (1 + math.cos(math.pi * done)) / 2)

    @property
    def finished(self) -> bool:
        return super().finished or bool(self.stopping and self.stopping.finished)

    def identity(self) -> tuple[object, object]:
        objective = self.objective
        return (objective.settings, self.schedule, self.seed, self.order), (
            objective.rows,
            objective.constants,
        )

    def result(self) -> nn.Module:
        network = moved(self.network if self.stopping is None else self.stopping.best, CPU)
        network.zero_grad()
        for each, trained in zip(network.parameters(), self.network.parameters(), strict=True):
            each.requires_grad_(trained.requires_grad)
        return network.eval()


def _listed(
    rows: Bool[Tensor, "fold row"], shuffled: Int[Tensor, " row"], most: int
) -> tuple[Int[Tensor, "fold place"], Int[Tensor, "fold 1"]]:
    """The first `most` of each fold's rows in the shuffled order, and how many it has in all."""
    order = pad_sequence([shuffled[own[shuffled]][:most].clone() for own in rows], True)
    return order, torch.stack([own.count_nonzero() for own in rows])[:, None]


def train(module: Run, arguments: Mapping[str, Any], digest: str) -> Any:
    """The run's result, on the CPU. `digest` is that of the fit's cohort and settings."""
    steps, options, rank = module.steps, {**DEFAULTS, **arguments}, RANK.get()
    if rank.number:
        options |= {"logger": False, "enable_progress_bar": False, "profiler": None}
    callbacks, resume = check_callbacks(as_list(options.get("callbacks"))), None
    if options["enable_checkpointing"]:
        callbacks.append(keep := _keeper(module, Path(options.get("default_root_dir") or "."), digest))
        resume = keep.resumable()
    if options["enable_progress_bar"]:
        callbacks.append(Bar(refresh_rate=10))
    with contained(), torch.enable_grad():
        if module.is_small:
            torch.set_num_threads(1)
        options |= {"enable_checkpointing": False, "callbacks": callbacks}
        trainer = make_trainer(options, steps, rank.device)
        try:
            trainer.fit(module, range(steps), ckpt_path=resume, weights_only=True)
        except SIGTERMException:  # Its own exit code is 0, as if the work were done.
            raise SystemExit(128 + signal.SIGTERM) from None
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit, which would end a notebook.
                raise KeyboardInterrupt from None
            raise
    if not module.finished:
        raise InputError(
            f"Training of the {module.stage} was stopped at step {trainer.global_step} of {steps}. Remove "
            "the callback that stops it: a half-trained network gives wrong effects."
        )
    result = module.result()
    learnt = result.parameters() if isinstance(result, nn.Module) else tensors_in(result)
    if not all(each.isfinite().all() for each in learnt):
        raise InputError(
            f"The loss of the {module.stage} became infinite or undefined in training. Use precision=32 or a "
            "lower learning_rate, and look for extreme sample weights."
        )
    return result


def _keeper(module: Run, folder: Path, digest: str) -> Keep:
    """The callback for this network's checkpoint. A stage may have several, and each rank its own folds."""
    (given, computed), shapes = (
        module.identity(),
        {name: each.shape for name, each in module.state_dict().items()},
    )
    return Keep(
        folder / f"{module.stage}-{digest_of(digest, module.steps, given, shapes)}.ckpt", sketch(computed)
    )
