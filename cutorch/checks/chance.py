"""How much evidence a check needs."""

FALSE_ALARMS = 0.001
"""The chance that noise alone sets off one check, over all the columns or groups that it tries."""
FEWEST = 15
"""The patients who must show a pattern before it is taken for a rule."""
CERTAIN = 0.97
"""The share of the rows in which a rule must hold. The others may be slips in the data."""
DECISIVE = 11.5
"""A log likelihood ratio of 100,000 to 1."""
