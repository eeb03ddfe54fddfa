"""A fit in its order: plans from keywords, the nuisances, the effects, and what predicts."""
