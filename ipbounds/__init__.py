"""Bounds on failure probabilities when the inputs are only partly known."""
