"""The numbers that come out of a call, and the signs that they cannot be trusted."""
