"""The printed route: each paper's own method, in its notation, under its equation numbers."""
