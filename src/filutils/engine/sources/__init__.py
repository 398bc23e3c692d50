"""Compact sources: detection, deblending and measurement."""
