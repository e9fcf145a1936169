"""Bounds on the failure probability of a system from those of its modes, their pairs and their triples."""
