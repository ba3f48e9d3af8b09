"""Predicting where a limit lies, from the results so far."""
