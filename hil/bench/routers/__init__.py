"""The ways of bringing an instrument to a pin."""
