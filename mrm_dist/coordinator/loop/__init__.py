"""One run of a study: its lease, its turns of starting and merging calls, and its ending."""
