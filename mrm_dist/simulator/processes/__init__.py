"""Where and how a call runs: its folder, its environment, its clock and its process tree."""
