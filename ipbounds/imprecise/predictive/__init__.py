"""The failure probability as a random variable, when distribution parameters are random."""
