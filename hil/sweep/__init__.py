"""Characterization: a plan run over a grid of conditions, and its report."""
