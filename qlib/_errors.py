"""The errors and warnings that callers may want to catch by name."""


class UnstableError(ValueError):
    """The system has no steady state. The message gives its load or drift."""


class ShortRunWarning(UserWarning):
    """A simulation was too short for its confidence intervals to be trusted."""


class AccuracyWarning(UserWarning):
    """A result missed its documented accuracy. The message says by about how much."""
