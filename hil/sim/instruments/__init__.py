"""Simulated instruments, each written from its manual and not from our profile of it."""

from importlib import import_module
from pkgutil import walk_packages

from hil.sim.instruments.base import BenchInstrument


def simulator_for(model: str) -> type[BenchInstrument] | None:
    """The class whose `model` is the one that a profile names."""
    for module in walk_packages(__path__, f"{__name__}."):
        for kind in vars(import_module(module.name)).values():
            if isinstance(kind, type) and issubclass(kind, BenchInstrument) and vars(kind).get("model") == model:
                return kind
    return None
