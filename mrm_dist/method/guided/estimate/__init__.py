"""Estimating p: draws whose terms are unbiased whatever the surrogates say, and their average."""
