"""Numerical building blocks that know nothing of reliability problems."""
