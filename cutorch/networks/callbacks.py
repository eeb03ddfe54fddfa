"""The loop's own callbacks, and which of a user's it cannot take."""

import logging
import math
import time
import zipfile
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import TQDMProgressBar

from cutorch.core.atomic import atomic
from cutorch.core.errors import InputError
from cutorch.networks.resuming import agree
from cutorch.parallel import ranks

log = logging.getLogger("cutorch")

_SCHEDULE = "Set steps= or learning_rate= on HazardNetwork or Neural instead."
REFUSED = {
    "EarlyStopping": "Each fold stops by itself, on its own validation rows: set patience= on HazardNetwork "
    "or Neural instead.",
    "Checkpoint": "Say enable_checkpointing=True to resume training, and save the fitted model with save().",
    "BaseFinetuning": "Freeze the parameters of your own module instead.",
    **dict.fromkeys(("StochasticWeightAveraging", "WeightAveraging", "ModelPruning"), _SCHEDULE),
    **dict.fromkeys(("GradientAccumulationScheduler", "LearningRateFinder", "BatchSizeFinder"), _SCHEDULE),
}
"""By the name of a Lightning class that the callback derives from, the way out."""


def check_callbacks(callbacks: list[Any]) -> list[Any]:
    for callback in callbacks:
        for kind in type(callback).__mro__:
            if "lightning" in kind.__module__ and kind.__name__ in REFUSED:
                raise InputError(
                    f"The callback {type(callback).__name__} expects one network and one training run, and a "
                    f"fit has several runs that each train all folds at once. {REFUSED[kind.__name__]}"
                )
    return callbacks


class Keep(pl.Callback):
    """Writes the training checkpoint, whole or not at all, each quarter of the way and each half minute.

    Args:
        inputs: The `sketch` of the tensors that are trained on. A checkpoint of others is not resumed.
    """

    def __init__(self, path: Path, inputs: torch.Tensor) -> None:
        self.path, self.inputs, self.saved = path, inputs, time.monotonic()

    def resumable(self) -> Path | None:
        if not ranks.of_first(self.path.exists() and self._is_ours()):
            return None
        log.info("Resuming from %s", self.path)
        return self.path

    def _is_ours(self) -> bool:
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.testzip() is None:
                    return agree(torch.load(self.path, "cpu", weights_only=True)["inputs"], self.inputs)
        except Exception as error:  # Damage shows in many ways.
            log.debug("%r", error)
        log.warning("The training checkpoint %s is damaged, so this stage is trained again.", self.path)
        return False

    def on_save_checkpoint(self, trainer: pl.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["inputs"] = self.inputs

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        step, steps = trainer.global_step, trainer.max_steps
        due = step % math.ceil(steps / 4) == 0 or step == steps or trainer.should_stop
        if due or (step % 50 == 0 and trainer.strategy.broadcast(time.monotonic() - self.saved > 30)):
            self.saved = time.monotonic()
            if trainer.is_global_zero:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with atomic(self.path) as temporary:
                    trainer.save_checkpoint(temporary)
            else:
                trainer.save_checkpoint(self.path)  # Every rank must call it; only rank 0 writes.


class Bar(TQDMProgressBar):
    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        super().on_train_epoch_start(trainer, module)
        self.train_progress_bar.set_description(module.stage)

    def get_metrics(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}
