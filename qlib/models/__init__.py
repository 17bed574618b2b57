"""The exact route: a file per model, and the solvers that they share."""
