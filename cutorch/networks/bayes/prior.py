"""The hierarchical prior. The sampler's state is standard normal, and the weights' scales are part of it.

Each part of each output has a size, which its columns or units share out by their relevance. So the data
choose how sparse, how curved and how heterogeneous the world is. Sizes and relevances are on the log scale.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.networks.bayes.features import WAVES
from cutorch.networks.bayes.network import ACTIVATIONS, Weights
from cutorch.networks.bayes.screening import Choice

Values = dict[str, Tensor]

# The typical sizes of the lines, the waves and each activation's units, and their logs' standard deviations.
SIZES, SIZE_SPREADS = (0.45, 0.09, 0.22, 0.55), (0.7, 0.6, 0.6, 0.6)
INPUT_SIZES, BIASES = (1.5, 3.0), (1.0, 2.0)  # Of each activation's argument.
LEVEL_SIZE = 0.18  # Of the random effects of a category with many levels.
TERMS = 8


class Normal(NamedTuple):
    """The prior of a tensor of one fold's parameters."""

    shape: tuple[int, ...]
    spread: Tensor | float = 1.0
    mean: Tensor | float = 0.0


class Role(NamedTuple):
    """What is expected of an output.

    Attributes:
        size: A factor on `SIZES`.
        spread: The standard deviation of its log, which lets all parts vanish or grow together.
        curved: A further factor on the waves and the units.
        follows: How far it is curved if the others are: 1 or 0.
        borrows: How far a column's relevance to the others carries over to it.
        term: The standard deviation of a term's slope; 0 if it has no terms.
        process: The part of the likelihood that it bears on.
    """

    size: float = 1.0
    spread: float = 0.2
    curved: float = 1.0
    follows: float = 1.0
    borrows: float = 1.0
    term: float = 0.9
    process: int = 0


@dataclass(frozen=True)
class Prior:
    """The map from the sampler's state to named values."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    spread: Float[Tensor, "1 parameter"]
    mean: Float[Tensor, "1 parameter"]
    follows: Float[Tensor, "1 output part"]
    choice: Choice

    @classmethod
    def of(cls, choice: Choice, roles: Sequence[Role], width: int, further: Mapping[str, Normal]) -> "Prior":
        """`width` is the number of hidden units, and `further` has the likelihood's own parameters."""
        size, spread, curved, follows, borrows, term, _ = torch.tensor(roles).float().T[..., None]
        outputs, categories, columns, inputs = len(roles), *choice.levels.shape[1:], choice.curved.shape[2]
        hidden, parts = (len(ACTIVATIONS), math.ceil(width / len(ACTIVATIONS))), len(SIZES)
        is_curved = torch.arange(parts) > 0
        sizes = (torch.tensor(SIZES) * size * curved**is_curved).log()
        table = {
            "size": Normal((outputs, parts), torch.tensor(SIZE_SPREADS), sizes),
            "output_size": Normal((outputs, 1), spread),
            "part_size": Normal((1, parts), 0.9),
            "relevance": Normal((1, columns), 4.0),
            "inequality": Normal((1, 1), 1.8),  # The log odds of the share of that spread which is used.
            "borrowed": Normal((outputs, 1), 0.2, borrows),
            "line": Normal((outputs, columns)),
            "line_relevance": Normal((outputs, columns), 5.0),
            "line_inequality": Normal((outputs, 1), 1.0, -0.7),
            "level_size": Normal((outputs, categories), 0.8, (LEVEL_SIZE * size.sqrt()).log()),
            "wave": Normal((outputs, inputs, WAVES)),
            "wave_relevance": Normal((outputs, inputs), 2.0),
            "into": Normal((*hidden, inputs)),
            "into_relevance": Normal((*hidden, inputs), 1.0),
            "input_relevance": Normal((1, inputs), 1.2),
            "input_size": Normal((hidden[0], 1, 1), 0.4, torch.tensor(INPUT_SIZES).log()[:, None, None]),
            "bias": Normal((*hidden, 1), torch.tensor(BIASES)[:, None, None]),
            "out": Normal((outputs, *hidden)),
            "out_relevance": Normal((outputs, *hidden)),
            "unit_relevance": Normal((1, *hidden), 2.0),
            "slope": Normal((outputs, TERMS * (inputs > 0)), term),
            **further,
        }

        def flat(field: str) -> Float[Tensor, "1 parameter"]:
            filled = (torch.zeros(each.shape) + getattr(each, field) for each in table.values())
            return torch.cat([each.flatten() for each in filled]).float()[None]

        shapes = tuple((name, each.shape) for name, each in table.items())
        return cls(shapes, flat("spread"), flat("mean"), (follows * is_curved)[None], choice)

    def named(self, flat: Float[Tensor, "fold parameter"]) -> Values:
        """Views of the parts of the state, or of any tensor like it."""
        parts = flat.split([math.prod(shape) for _, shape in self.shapes], 1)
        return {
            name: part.view(len(flat), *shape) for (name, shape), part in zip(self.shapes, parts, strict=True)
        }

    def values(self, state: Float[Tensor, "fold parameter"]) -> Values:
        return self.named(torch.addcmul(self.mean, self.spread, state))

    def weights(
        self, values: Values, included: Float[Tensor, "fold output term"]
    ) -> tuple[Weights, Float[Tensor, "fold 1 input"]]:
        """The weights, and each input's log relevance."""
        choice = self.choice
        sizes = torch.addcmul(values["size"] + values["output_size"], values["part_size"], self.follows)
        line_size, wave_size, unit_size = sizes.split([1, 1, len(ACTIVATIONS)], 2)

        common = values["relevance"] * values["inequality"].sigmoid()
        own = torch.addcmul(choice.relevance, common, values["borrowed"])
        own = torch.addcmul(
            own, values["line_relevance"], (values["inequality"] + values["line_inequality"]).sigmoid()
        )
        lines = _scales(own, line_size)
        if choice.levels.shape[1]:
            lines = lines + values["level_size"].exp() @ choice.levels

        both, inputs = torch.cat([common + choice.relevance, own], 1), choice.columns.inputs[:, None]
        common, own = both.gather(2, inputs.expand(*both.shape[:2], -1)).split([1, own.shape[1]], 1)
        waves = _scales(common.lerp(own, 0.4) + values["wave_relevance"] + choice.curved, wave_size)
        into = torch.add(values["input_relevance"], common, alpha=0.7)[:, None] + values["into_relevance"]
        out = _scales(values["unit_relevance"] + values["out_relevance"], unit_size[..., None])
        weights = Weights(
            torch.cat([values["line"] * lines, (values["wave"] * waves[..., None]).flatten(2)], 2),
            torch.cat([values["into"] * _scales(into, values["input_size"]), values["bias"]], 3),
            values["out"] * out,
            values["slope"] * included,
        )
        return weights, common


def _scales(relevance: Tensor, size: Tensor) -> Tensor:
    """Standard deviations whose squares share out the square of e^size, in proportion to e^relevance."""
    return torch.add(size, relevance.log_softmax(-1), alpha=0.5).exp()
