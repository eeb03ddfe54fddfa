"""The search starts from straight lines: which columns bear on an outcome, and which are worth following."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import normalize

from cutorch.networks.inputs import Schema
from cutorch.networks.terms.screen import PairScreen, Screen
from cutorch.networks.terms.working import Outcome, Searched, Working, evidence, weighting

MOST_LINES, EVENTS_A_LINE = 24, 15  # Straight lines in the working model: the best, as events allow.
ALL_LINES = 48  # So few columns all get one, so that a direction may combine them all.
FOLLOWED = 32  # Covariates that stay in the search after one screen of them all.
PAIRED = 512  # Covariates whose every product is screened, so that the cost stops growing as their square.
CURVE = 2.0  # In nats: what choosing a curve's shape costs. The curves are so alike that they count as ten.
WORTH_KEEPING = 0.1  # The posterior probability of a slope, for a screened column.
DENSE = 4.0  # In standard deviations: an excess of the summed squared scores that shows many small slopes.
LEAST_KEPT = 256  # Screened columns that may always be kept; otherwise, as many as there are rows.


class LinearStart:
    """A working model with the strongest straight lines.

    Attributes:
        clustering: What clusters add to each slope's design effect.
        lines: Each column's log Bayes factor for a slope; a screened column's is given the other columns.
        chosen: The columns that have a line in the model.
        tested: Where columns are screened, those whose line is clear beside the others.
        kept: The columns that the networks should read.
        active: The posterior probability that each column bears on the outcome.
    """

    def __init__(self, rows: Searched, outcome: Outcome, schema: Schema) -> None:
        self.rows, self.model, screened = rows, Working.null(rows, outcome), schema.screened
        self.screened = screened
        self.clustering = self.model.clustering(rows.x)
        self.inflation = weighting(rows.weight) + self.clustering
        self.capacity = int(self.model.variance.sum() / EVENTS_A_LINE) + 1
        self.lines, self.kept = evidence(*self._scores()), ~screened
        self.chosen, self.tested = schema.block[:0], torch.zeros_like(screened)
        self._add_lines(self.kept)
        if screened.any():
            self._step_forward(screened, schema.rivals.log())
            score, information = self._scores()
            others = screened.index_fill(0, self.chosen, False)
            self.lines = torch.where(others, evidence(score, information), self.lines)
            likely = screened.masked_scatter(others, _posterior(self.lines[others]) > WORTH_KEEPING)
            wanted = screened if self._is_dense(score, information, others) else likely
            self.kept = self.kept.index_fill(0, self.best(wanted, max(LEAST_KEPT, rows.weight.numel())), True)
            clear = (
                self.model.own_evidence()[1:] / self.inflation[self.chosen] > schema.rivals[self.chosen].log()
            )
            self.tested[self.chosen[clear]] = True
        self.active = torch.sigmoid(self.lines - schema.rivals.log())
        self._even = 1 / schema.rivals / (1 / schema.rivals).sum()

    def best(self, among: Bool[Tensor, " column"], most: int) -> Int[Tensor, " chosen"]:
        return self.lines.masked_fill(~among, -torch.inf).topk(min(most, int(among.sum()))).indices

    def log_prior(self) -> Float[Tensor, " column"]:
        """Of a term's being on each column: half goes to the blocks, and half to those that matter."""
        return (0.5 * self._even + 0.5 * self.active / self.active.sum().clamp(min=1)).log()

    def promising(self) -> Int[Tensor, " column"]:
        x, weight, prior = self.rows.x, self.rows.weight, self.log_prior()
        if len(prior) <= FOLLOWED:
            return torch.arange(len(prior), device=x.device)
        odds = torch.maximum(Screen(x, weight).curves(self.model).amax(1) - CURVE, self.lines) + prior
        best = odds.topk(min(PAIRED, len(odds), 4 * self.capacity + FOLLOWED)).indices
        products = PairScreen(x[:, best], weight).products(self.model) + prior[best] + prior[best, None]
        odds[best] = torch.maximum(odds[best], products.amax(1))
        return odds.topk(FOLLOWED).indices

    def _scores(self, among: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        """Those of screened columns are deflated by any excess of the sandwich variance.

        A rare word's score is far from normal: of a thousand, some would look certain by chance.
        """
        x, inflation, screened = self.rows.x[:, among], self.inflation[among], self.screened[among]
        if screened.any():
            inflation = inflation.maximum(screened * self.model.rough_inflation(x))
        score, information = self.model.scores(x)
        return score / inflation, information / inflation

    def _is_dense(self, score: Tensor, information: Tensor, among: Bool[Tensor, " column"]) -> bool:
        """Whether these columns together say more than noise would. Those that are alike count as fewer."""
        squares = (score.sum((0, 1)).square() / information.sum((0, 1)).clamp(min=1))[among]
        if not (excess := (squares.clamp(max=9) - 1).sum()) > DENSE * (2 * len(squares)) ** 0.5:
            return False
        some = self.rows.x[:, torch.where(among)[0][:: 1 + len(squares) // LEAST_KEPT]]
        left = normalize(
            (self.model.unexplained(some)[0] * (self.rows.weight[:, None] > 0)).transpose(0, 1).flatten(1),
            dim=1,
        )
        pairs = ((left @ left.T).square().sum() - len(left)) / max(len(left) * (len(left) - 1), 1)
        alike = 1 + (len(squares) - 1) * (pairs - 1 / self.rows.weight.count_nonzero()).clamp(min=0)
        return bool(excess > DENSE * (2 * len(squares) * alike).sqrt())

    def _step_forward(self, among: Bool[Tensor, " column"], cost: Float[Tensor, " column"]) -> None:
        """Add the best line while its odds are above even: of many alike, the first stands for the rest."""
        self.lines = torch.where(among, evidence(*self._scores()), self.lines)
        hopeful = self.best(among & (self.lines > 0), LEAST_KEPT)
        for _ in range(min(MOST_LINES, self.capacity - len(self.chosen), len(hopeful))):
            odds, best = (evidence(*self._scores(hopeful)) - cost[hopeful]).max(0)
            if not odds > 0:
                break
            self.chosen = torch.cat([self.chosen, hopeful[best, None]])
            self.model = self.model.extended(self.rows.x[:, hopeful[best, None]]).improved()

    def _add_lines(self, among: Bool[Tensor, " column"]) -> None:
        most = ALL_LINES if among.sum() <= ALL_LINES else MOST_LINES
        chosen = self.best(among, min(most, self.capacity - len(self.chosen)))
        self.chosen = torch.cat([self.chosen, chosen])
        self.model = self.model.extended(self.rows.x[:, chosen]).improved()


def _posterior(log_bayes_factor: Float[Tensor, " column"]) -> Float[Tensor, " column"]:
    """By empirical Bayes: the share of the columns that have a slope is estimated with it, by EM."""
    least = share = log_bayes_factor.new_tensor(1 / (len(log_bayes_factor) + 1))
    for _ in range(10):
        chance = torch.sigmoid(log_bayes_factor + share.logit(1e-6))
        share = torch.maximum(chance.mean(), least)
    return chance
