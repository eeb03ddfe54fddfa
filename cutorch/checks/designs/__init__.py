"""The checks that concern one design each: delayed entry, a history, a deviation, or later starts."""
