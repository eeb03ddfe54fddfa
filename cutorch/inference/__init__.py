"""Averages, diagnostics, tests and policies, as pure functions of a fit's `Scores`.

Nothing here is public: users ask through `cutorch.analysis.Analysis`.
"""
