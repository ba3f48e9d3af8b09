"""Studies with parameters: one surrogate and one order, read in a section at each value."""
