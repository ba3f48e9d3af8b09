"""Inputs and the failure event, and the map between physical values and the unit cube."""
