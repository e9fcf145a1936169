"""The laws of a random interval: each puts every share of the mass somewhere in the interval that holds it."""
