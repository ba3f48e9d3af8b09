"""Curves and designs: python -m benchmarks.parameters"""
