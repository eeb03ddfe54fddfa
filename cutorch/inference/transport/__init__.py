"""The effects in another population, of which only a sample's covariates are known."""
