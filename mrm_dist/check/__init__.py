"""A trial of the simulator and of every declared effect, before a study spends its budget."""
