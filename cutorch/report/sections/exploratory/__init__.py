"""The sections about what was found after looking: heterogeneity, for whom, and what to do."""
