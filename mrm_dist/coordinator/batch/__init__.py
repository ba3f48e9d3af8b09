"""Workers, and the coordinator itself, as jobs of a batch system."""
