"""Censoring that depends on values which change during follow-up."""
