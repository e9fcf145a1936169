"""Bounds over everything that the imprecise inputs allow."""
