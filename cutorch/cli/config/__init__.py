"""A run's settings: their types, their spelling, and the way from each section to the library's keywords."""
