"""What a large site asks of a run: python -m benchmarks.site [PART ...]"""
