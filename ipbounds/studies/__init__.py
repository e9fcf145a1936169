"""Questions that engineers ask, answered with the solvers."""
