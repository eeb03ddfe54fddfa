"""Averages, diagnostics, tests and policies, as pure functions of a fit's `Evidence`.

Nothing here is public: users ask through `cutorch.analysis.Analysis`.
"""
