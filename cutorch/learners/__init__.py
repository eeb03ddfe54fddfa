"""Learners: from a CUT, the arm means and the propensity to what a head must fit."""

from cutorch.learners.transformed import Rows

__all__ = ["Rows"]
