"""The guided strategy: a surrogate chooses the points, and no guarantee rests on it."""

from mrm_dist.method.guided.strategy import Guided

__all__ = ["Guided"]
