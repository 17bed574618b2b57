"""General numerical tools. Nothing here knows about a queue."""

from qlib.numerics.inversion import invert_laplace

__all__ = ["invert_laplace"]
