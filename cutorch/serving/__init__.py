"""A fitted model behind a page and a JSON endpoint, for one patient at a time."""
