"""The ask/tell state machine: what may start, and what is known."""
