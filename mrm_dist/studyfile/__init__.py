"""The study file: reading it, checking it, and turning it into a problem and a plan."""
