"""Forward selection for one outcome: a term joins the working model if its posterior odds are above even.

The odds are its Bayes factor times a prior that falls with the number of covariates, and is higher for those
that are already known to matter. In each round, terms of the columns, terms of new directions and rules of
three conditions compete. The last two leave the search once they show nothing, so a simple table pays once.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from cutorch.networks.inputs import Schema
from cutorch.networks.terms import shapes
from cutorch.networks.terms.candidates import Candidates, Shortlist, rules
from cutorch.networks.terms.directions import Basis, Weights
from cutorch.networks.terms.linear import LinearStart
from cutorch.networks.terms.periods import best_change
from cutorch.networks.terms.shapes import Factors
from cutorch.networks.terms.working import TINY, Columns, Outcome, Process, Searched, Working, evidence

MOST_TERMS, MOST_PERIODS, MOST_DIRECTIONS = 16, 3, 8  # What lies beyond them is left to the hidden layers.
CHECKED = 8  # The best candidates of a round, whose variance is taken by the sandwich.
POLISH = (0.3, 0.15, 0.07, 0.03)  # A chosen term's knots move by these in turn, while that fits better.
MOVE = 0.7  # In nats: what a move must gain, or the knots would follow noise.
ALONG_SLOPES = 3.0  # In nats: what choosing the direction of some slopes costs.
UNPOLISHED = 6.0  # In nats: what a rule may gain once its thresholds have moved.
BANDWIDTHS = (0.3, 0.3, 0.2, 0.1)  # Of the differences that give η's gradient, in each Gauss-Newton step.
LEAST_SPREAD = 0.1  # Of a term's largest value, so that one which few rows have stands at 10 at most.


class Term(NamedTuple):
    factors: Float[Tensor, "factor 4"]
    centre: Tensor
    scale: Tensor
    tested: bool


class Best(NamedTuple):
    """A candidate, its log posterior odds, and the new directions that it needs."""

    odds: float
    factors: Factors
    directions: Weights


class Selection:
    """The terms, directions and periods that an outcome needs.

    While it runs, a factor's column is a place in `x`: the followed columns, then the directions.
    """

    def __init__(self, rows: Searched, outcome: Outcome, schema: Schema) -> None:
        self.rows, self.share = rows, rows.weight / rows.weight.sum().clamp(min=TINY)
        self.start = start = LinearStart(rows, outcome, schema)
        self.model, self.columns = start.model, start.promising()
        self.basis = Basis(rows, start.chosen[schema.continuous[start.chosen]])
        self.terms: list[Factors] = []
        self._set_directions(self.share.new_zeros(0, self.basis.size + 1))
        self._add_terms()
        self.changing = False
        while isinstance(process := self.model.outcome, Process) and process.periods < MOST_PERIODS:
            change = best_change(self.model, process, float(start.inflation.mean()))
            self.changing |= change.odds > 0
            if not change.odds > 0 or change.step is None:
                break
            self.model = change.applied(self.model, process).improved()
            self._add_terms()
        self._prune()
        if len(self.directions):
            for _ in self.terms[:]:
                self._reshape(0)
            self._refine(self._directions_of(self.terms))

    def result(self) -> tuple[list[Term], Float[Tensor, "direction column+1"]]:
        """The terms, and an untested line for each direction. They read all the columns, then these."""
        used, followed, width = self._directions_of(self.terms), len(self.columns), self.rows.x.shape[1]
        places = pad(self.columns, (0, len(self.directions)))
        places[followed + used] = width + torch.arange(len(used), device=used.device)
        terms: list[Term] = []
        for factors in self.terms + [shapes.line(followed + each).to(self.x) for each in used.tolist()]:
            _, centre, scale = self._standardised(factors[None])
            placed = torch.cat([places[factors[:, :1].long()].to(factors), factors[:, 1:]], 1)
            terms.append(Term(placed, centre[0], scale[0], len(terms) < len(self.terms)))
        return terms, self.basis.on_columns(self.directions[used], width)

    def _set_directions(self, directions: Weights) -> None:
        self.directions = directions
        self.x = torch.cat([self.rows.x[:, self.columns], self.basis.along(directions)], 1)
        self._shortlist: Shortlist | None = None

    def _add_terms(self) -> None:
        hopeful = {self._best_rule, *([self._best_on_new_directions] if self.basis.size > 1 else [])}
        while len(self.terms) < MOST_TERMS:
            if self.terms and self.terms[-1][0, 0] != self.terms[-1][1, 0]:
                hopeful.add(self._best_rule)
            self._shortlist = self._shortlist or Shortlist(self.x, self.rows.weight)
            found = [self._best(self._shortlist(self.model, self._log_prior()))]
            for search in (self._best_rule, self._best_on_new_directions):
                found.append(search() if search in hopeful else None)
                if found[-1] is None:
                    hopeful.discard(search)
            if (best := max(filter(None, found), key=lambda each: each.odds, default=None)) is None:
                return
            if len(best.directions):
                self._set_directions(torch.cat([self.directions, best.directions]))
            self._add(self._polished(best.factors))
            for _ in range(2 if len(turning := self._directions_of(self.terms[-1:])) else 0):
                self._refine(turning)
                self._reshape(len(self.terms) - 1)

    def _log_prior(self) -> Float[Tensor, " place"]:
        """A direction that is in use counts as a column that matters."""
        own = 0.5 / (float(self.start.active.sum()) + len(self.directions) + 1)
        return pad(self.start.log_prior()[self.columns].exp(), (0, len(self.directions)), value=own).log()

    def _best(self, candidates: Candidates, x: Columns | None = None, bends: Tensor | int = 0) -> Best | None:
        """If its odds are above even. Each candidate reads so many `bends`: directions from the Hessian."""
        factors, prior = candidates
        if not len(factors):
            return None
        columns, bends = self._standardised(factors, x)[0], bends + torch.zeros_like(prior)
        score, information = self.model.scores(columns)

        def odds(among: Tensor, inflation: Tensor | float) -> tuple[Tensor, Tensor]:
            """With a rank for those above even, in which a direction costs less: later terms reuse it."""
            log_bayes_factor = evidence(score[..., among] / inflation, information[..., among] / inflation)
            occam = bends[among] * self.basis.occam(log_bayes_factor)
            own = log_bayes_factor + prior[among] - occam
            return own, own + (own > 0) * occam * 0.75

        hoped, best = odds(torch.arange(len(prior)).to(prior.device), 1)[1].topk(min(CHECKED, len(prior)))
        if not hoped[0] > 0:
            return None
        own, rank = odds(best, self.model.inflation(columns[:, best]))
        place = rank.argmax()
        return Best(float(own[place]), factors[best[place]], self.directions[:0]) if own[place] > 0 else None

    def _best_rule(self) -> Best | None:
        factors, prior = rules(self.model, self.x, self._log_prior(), self.terms[-1] if self.terms else None)
        if not len(factors):
            return None
        odds, best = (self._evidence(factors) + prior).max(0)
        if not odds > -UNPOLISHED:
            return None
        return self._best(Candidates(self._polished(factors[best])[None], prior[best, None] - 3 * MOVE))

    def _best_on_new_directions(self) -> Best | None:
        if len(self.directions) + 2 > MOST_DIRECTIONS:
            return None
        slopes, bends = self.basis.proposals(self.model, self.directions)
        if not len(proposals := torch.cat([slopes, bends])) + len(self.directions):
            return None
        # Only the directions in use are paired with the new ones, which may lean on any column themselves.
        followed, known = len(self.columns), self.x.shape[1]
        x, least = torch.cat([self.x, self.basis.along(proposals)], 1), self.basis.size / 2
        prior = pad(self._log_prior()[followed:], (0, len(slopes)), value=-ALONG_SLOPES)
        prior = pad(prior, (0, len(bends)), value=-least)
        factors, prior = Shortlist(x[:, followed:], self.rows.weight)(
            self.model, prior, bool(self.directions.numel())
        )
        factors = shapes.on_columns(factors, x.new_tensor(followed))
        first, second = factors[..., 0].T
        count = (first >= known + len(slopes)).long() * (first != second) + (second >= known + len(slopes))
        if (best := self._best(Candidates(factors, prior + least * count), x, count)) is None:
            return None
        places = best.factors[:, 0].long()
        needed, rank = places[places >= known].unique(return_inverse=True)
        places[places >= known] = known + rank
        factors = torch.cat([places[:, None].to(x), best.factors[:, 1:]], 1)
        return Best(best.odds, factors, proposals[needed - known])

    def _evidence(self, factors: Factors) -> Float[Tensor, " term"]:
        return evidence(*self.model.scores(self._standardised(factors)[0]))

    def _polished(self, factors: Factors) -> Factors:
        for distance in POLISH:
            for _ in range(2 * len(factors) - 2):
                near = shapes.nearby(factors, distance)
                best = int((self._evidence(near) - MOVE * (torch.arange(len(near)) > 0).to(near)).argmax())
                if not best:
                    break
                factors = near[best]
        return factors

    def _add(self, factors: Factors) -> None:
        self.terms.append(factors)
        places = factors[:, 0].long()
        self.start.active[self.columns[places[places < len(self.columns)]]] = 1
        self.model = self.model.extended(self._standardised(factors[None])[0]).improved()

    def _remove(self, term: int) -> Factors:
        self.model = self.model.without(self.model.design.shape[1] - len(self.terms) + term).improved()
        return self.terms.pop(term)

    def _reshape(self, term: int) -> None:
        """Refit a term as the last one, changing its shape only if the log posterior gains over `MOVE`."""
        before, old = self.model.log_posterior, self._remove(term)
        others, without = shapes.alternatives(old), self.model
        self._add(self._polished(others[self._evidence(others).argmax()]))
        if not self.model.log_posterior > before + MOVE:  # Scores misjudge a strong term.
            self.model, self.terms = without, self.terms[:-1]
            self._add(old)

    def _directions_of(self, terms: list[Factors]) -> Int[Tensor, " direction"]:
        places = torch.cat([self.columns[:0], *(each[:, 0].long() for each in terms)]).unique()
        return places[places >= len(self.columns)] - len(self.columns)

    def _refine(self, turning: Int[Tensor, " direction"]) -> None:
        """Turn these directions to fit better, with the terms' shapes held."""
        for bandwidth in BANDWIDTHS if len(turning) else ():
            model, directions = self.model, self.directions
            step = self.basis.step(model, self._gradient(len(self.columns) + turning, bandwidth))
            for length in (1.0, 0.4):
                self._set_directions(directions.index_add(0, turning, step, alpha=length))
                terms = [self._standardised(each[None])[0] for each in self.terms]
                design = torch.cat([model.design[:, : -len(terms)], *terms], 1)
                self.model = Working.at(self.rows, model.outcome, design, model.slopes).improved()
                if self.model.log_posterior > model.log_posterior:
                    break
            else:
                self._set_directions(directions)
                self.model = model

    def _gradient(self, places: Tensor, bandwidth: float) -> Float[Tensor, "period group place row"]:
        """Of η, by central differences, which see a step as a steep slope."""
        gradient = self.x.new_zeros(*self.model.eta.shape[:2], len(places), self.x.shape[2])
        for factors, slope in zip(
            self.terms, self.model.slopes[..., -len(self.terms) :].unbind(-1), strict=True
        ):
            if (moves := factors[:, 0] == places[:, None]).any():
                x, shift = self.x[:, None, factors[:, 0].long()], bandwidth * moves[..., None]
                change = shapes.values(factors, x + shift) - shapes.values(factors, x - shift)
                gradient += (
                    slope[..., None] * change * (self._standardised(factors[None])[2] / (2 * bandwidth))
                )
        return gradient

    def _standardised(self, factors: Factors, x: Columns | None = None) -> tuple[Columns, Tensor, Tensor]:
        """The terms' columns, with the centres and scales that made them."""
        raw = shapes.values(factors, (self.x if x is None else x)[:, factors[..., 0].long()])
        centre = (raw @ self.share[..., None]).sum(0)
        square = raw.sub_(centre).square()
        variance = (
            (square @ self.share[..., None]).sum(0)[:, 0].maximum(LEAST_SPREAD**2 * square.amax((0, 2)))
        )
        # A term that is constant but for rounding must stay at nothing.
        rounding = (shapes.SHARP ** factors.shape[1] / 100) ** 2 + 1e-8 * centre[:, 0] ** 2
        scale = torch.where(variance > rounding, variance.rsqrt(), 0)
        return raw.mul_(scale[:, None]), centre[:, 0], scale

    def _prune(self) -> None:
        """Drop the terms that later ones have made needless."""
        while len(self.terms) > 1 and not (own := self.model.own_evidence()[-len(self.terms) :]).min() > 0:
            self._remove(int(own.argmin()))
