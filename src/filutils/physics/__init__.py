"""Measurements and formulas, on arrays, quantities and tables."""
