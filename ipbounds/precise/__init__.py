"""Solvers for precise problems, each usable as a fragility."""
