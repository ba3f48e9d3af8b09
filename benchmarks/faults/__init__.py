"""Real runs under seeded faults: python -m benchmarks.faults [--faults 1000] [--seed 1]

After every fault, all that was stored before it must still be there. At the end, a study must hold
each finished call once, no call may have been repeated unless its own worker was killed, and the
bounds must equal moocore's.
"""
