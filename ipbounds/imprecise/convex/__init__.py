"""Bounds over sets of laws that are convex but not linear: balls round a model, and the user's own constraints."""
