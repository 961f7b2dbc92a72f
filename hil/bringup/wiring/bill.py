"""The bill of materials."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hil.results.export.to_csv import inert

BILL_HEADERS = ("Quantity", "Item", "References", "Note")


class Component(NamedTuple):
    reference: str  # as the list of connections has it
    item: str
    note: str = ""


@dataclass
class Material:
    quantity: int
    item: str
    references: list[str]
    note: str

    def cells(self) -> list[str]:
        return [str(self.quantity), self.item, ", ".join(self.references), self.note]


def bill(components: Iterable[Component]) -> list[Material]:
    """Components that are alike share a line."""
    alike: dict[tuple[str, str], list[str]] = {}
    for one in sorted(components, key=lambda one: one.item.partition(",")[0]):
        alike.setdefault((one.item, one.note), []).append(one.reference)
    return [Material(len(references), item, references, note) for (item, note), references in alike.items()]


def write_csv(materials: Iterable[Material], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([BILL_HEADERS, *(map(inert, one.cells()) for one in materials)])
