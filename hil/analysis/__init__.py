"""Waveform measurements, linearity and statistics."""
