"""The chains' run, through Lightning. Its random numbers depend on the step alone, so it resumes exactly."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cutorch.networks.bayes.chain import Chain
from cutorch.networks.bayes.langevin import Langevin
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.bayes.terms import UNIFORMS
from cutorch.networks.layers import combined
from cutorch.networks.loop import Run
from cutorch.networks.objective import full_precision
from cutorch.parallel.tensors import map_tensors

DRAWS, LEAST_DRAWS, MOST_DRAWS = 64, 4, 16  # Over all the folds; and the bounds for each.
NARROW = 200_000  # Rows from which the posterior is so narrow that the least number of draws will do.
# Shares of the descent. Up to the first the lines are fitted alone, or the units would take their part. From
# the second, terms are drawn.
LINES_ALONE, TERMS_FROM = 0.58, 0.66
EARLY = 24  # Steps after the descent.
OFTEN, SELDOM = 4, 13  # Steps between two visits to the terms: up to then, and later.
BARE = 10  # The first visits look past the waves and units, which would hide a threshold that they half fit.
SMALL = 30_000  # Below so many rows of all folds in a step, a second thread gains little.


class Sampling(Run):
    """It gives the draws of `Chain.draw`, on a second axis."""

    def __init__(self, problem: Problem, seed: int, stage: str) -> None:
        steps, rows = problem.steps, len(problem.x)
        super().__init__(stage, steps, is_small=len(problem.training) * rows / problem.batches < SMALL)
        self.problem, self.seed, self.draws = problem, seed, list[Any]()
        self.chain = Chain(problem, 0.1 * self._random(torch.randn, -1, problem.prior.mean.shape[1]))
        draws = min(max(math.ceil(DRAWS * (rows < NARROW) / problem.all_folds), LEAST_DRAWS), MOST_DRAWS)
        self.kept = set(
            np.linspace(steps - 1, problem.warm_up, draws, endpoint=False).round().astype(int).tolist()
        )
        # Terms that are drawn on a sample of the rows would wander further than all the rows allow.
        early = problem.descent + EARLY
        last = steps if problem.held == rows else early
        visits = (
            at
            for at in range(round(TERMS_FROM * problem.descent), last)
            if at % (OFTEN if at < early else SELDOM) == 0
        )
        self.turns = {step: turn for turn, step in enumerate(visits)}

    def _random(self, draw: Any, step: int, count: int) -> Tensor:
        """They are drawn on the CPU, so they are the same for every device."""
        random = torch.Generator().manual_seed((self.seed + 2 * step + (draw is torch.rand)) % 2**63)
        numbers = draw(self.problem.all_folds, count, generator=random, dtype=torch.float32)
        return numbers[self.problem.folds].to(self.device, non_blocking=True)

    def on_fit_start(self) -> None:
        self.chain.place(self.device)

    def configure_optimizers(self) -> Langevin:
        state = self.chain.state
        return Langevin(
            state,
            self.problem.descent,
            self.problem.warm_up,
            self.problem.batches,
            lambda step: self._random(torch.randn, step, state.shape[1]),
        )

    def configure_gradient_clipping(self, *_: Any, **__: Any) -> None:
        """A clipped gradient would leave the chain to its prior."""

    def training_step(self, _: int) -> Tensor:
        with full_precision(self.chain.state):
            energy = self.chain.energy(self.global_step)
        self.record_loss(energy, self.problem.training.numel())
        return energy

    def optimizer_step(self, *arguments: Any, **keywords: Any) -> None:
        """What follows a step is done here, so that a checkpoint of this step holds it."""
        step, (optimizer,) = self.global_step, self.trainer.optimizers
        super().optimizer_step(*arguments, **keywords)
        assert isinstance(optimizer, Langevin)
        if step < LINES_ALONE * self.problem.descent:
            state = self.problem.prior.named(self.chain.state.detach())
            state["wave"][:], state["out"][:] = 0, 0
        if step in self.kept:
            self.draws.append(map_tensors(torch.clone, self.chain.draw()))
        if step in self.turns:
            uniform = self._random(torch.rand, step, UNIFORMS + len(self.problem.likelihood.roles))
            self.chain.visit(self.turns[step], self.turns[step] < BARE, optimizer.mass, uniform)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["draws"] = self.draws

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.draws = checkpoint["draws"]

    def identity(self) -> tuple[object, object]:
        problem = self.problem
        return (self.seed, problem.training, problem.order), (
            problem.x,
            problem.rows,
            problem.weight,
            problem.likelihood,
        )

    def result(self) -> Any:
        device = self.chain.term_values.device
        return combined(lambda own: torch.stack([each.to(device) for each in own], 1).cpu(), self.draws)
