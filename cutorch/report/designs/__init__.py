"""All that a report says differently for a study's design. No other part of `report` tests for one.

Each design is a file with one function, `amend`, which changes an `Account` if the cohort has that design.
"""
