"""A study as one HTML page that needs no network."""

from mrm_dist.report.page.render import render

__all__ = ["render"]
