"""The printed route: each paper's own method, in its notation, under its equation numbers."""

from qlib.papers import likhttsinder, sun, tsitsiashvili, vasileva, zhernovyi

__all__ = ["likhttsinder", "sun", "tsitsiashvili", "vasileva", "zhernovyi"]
