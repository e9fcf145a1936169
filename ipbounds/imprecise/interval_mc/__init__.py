"""Interval Monte Carlo: each sample is a box of inputs, over which the margin is bounded."""
