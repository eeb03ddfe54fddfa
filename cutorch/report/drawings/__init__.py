"""Each figure, drawn from the table that it shows."""
