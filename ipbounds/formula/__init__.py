"""Formulas: parsed against a whitelist, evaluated on arrays, on intervals and with derivatives."""
