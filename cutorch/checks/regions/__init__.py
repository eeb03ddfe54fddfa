"""Regions of the covariates in which some kind of row is scarce, or absent."""
