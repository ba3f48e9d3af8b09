"""Answers drawn from the calls already paid for, with no new call."""
