"""Learners: from a CUT, the arm means and the propensity to what a head must fit."""
