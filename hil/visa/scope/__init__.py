"""Oscilloscopes: what they share, and a dialect for each maker."""
