"""Who benefits from a treatment, when the outcome is a censored time to event."""
