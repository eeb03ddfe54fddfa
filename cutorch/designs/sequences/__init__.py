"""Adjustment that goes on after baseline: for values that change, and for treatment that starts later."""
