"""Bytes to and from an instrument over any VISA link. The drivers and the guardian both stand on it."""
