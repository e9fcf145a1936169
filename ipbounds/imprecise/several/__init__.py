"""Bounds for several imprecise inputs, independent or of unknown dependence."""
