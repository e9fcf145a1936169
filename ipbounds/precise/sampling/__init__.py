"""Sampling methods. Their cores work on a bare margin, a function of independent standard normals."""
