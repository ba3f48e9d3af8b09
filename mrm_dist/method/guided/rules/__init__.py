"""The rules. Each proposes a point for one purpose, given the evidence and the running calls."""
