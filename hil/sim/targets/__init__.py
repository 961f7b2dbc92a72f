"""Ready-made bus interfaces for chip models."""
