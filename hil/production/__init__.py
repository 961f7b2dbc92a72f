"""Lots: many parts through one plan, on one socket or several."""
