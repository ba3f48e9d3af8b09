"""The paper's bias correction: rerun the method on a cheap stand-in for the simulator."""
