"""The simulated route: compiled event loops, and the statistics of their output."""
