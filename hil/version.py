"""The version of hil."""

__version__ = "0.2.0"
