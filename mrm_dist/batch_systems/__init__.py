"""Slurm and its peers: their commands, their listings and their directives. No Dask is here."""
