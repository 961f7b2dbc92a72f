"""Which simulated parts of a lot are bad, and how."""

from functools import lru_cache
from random import Random
from typing import Any

from hil.errors import InputError
from hil.spec.plan import Plan

PARAMETRIC = 0.8  # the share of bad parts that work, but lie outside one limit
BEYOND = (0.1, 0.4)  # how far outside, as a share of the distance from the typical value to that limit


def draw_defect(plan: Plan, seed: int, serial: str, rate: float) -> tuple[dict[str, float], list[str]]:
    """Changed properties and named defects. They depend on the seed and serial alone, so a retest finds the same."""
    random = Random(f"{seed}:{serial}:defect")
    if random.random() >= rate:
        return {}, []
    model: Any = getattr(plan.module("model"), "Model", None) if plan.has_chip else None
    edges = _edges(plan, model, seed) if model else []
    if not (edges or (model and model.defects)):
        raise InputError(f"--defect-rate: {plan.name} has no model with defects, or with properties that have limits")
    if model.defects and (not edges or random.random() >= PARAMETRIC):
        return {}, [random.choice(sorted(model.defects))]
    # A lot loses most parts to a few causes.
    name, limit, outward = random.choices(edges, [1 / rank for rank in range(1, len(edges) + 1)])[0]
    return {name: limit + outward * random.uniform(*BEYOND)}, []


@lru_cache(maxsize=8)
def _edges(plan: Plan, model: Any, seed: int) -> list[tuple[str, float, float]]:
    """Each limit on a property of the model, with a signed distance that leads out of it; likeliest first."""
    nominal = {step.pin: float(step.voltage) for step in plan.fixture.power} | {"TEMP": 25.0}
    unfitted = set(plan.fixture.options) - set(plan.options)
    edges = []
    for name, (typical, _) in model.properties.items():
        lows, highs = [], []
        for row in plan.limits.by_id.get(name, ()):
            if row.asserted and not any(row.conditions.wanted.get(option) == "on" for option in unfitted):
                try:
                    low, _, high = row.at(nominal)
                except InputError:  # a formula in something that only a test sets
                    continue
                lows += [] if low is None else [low]
                highs += [] if high is None else [high]
        # Beyond the widest row, so that the part is bad under whichever conditions it is tested.
        for limit, sign in ((min(lows, default=None), -1), (max(highs, default=None), 1)):
            if limit is not None and limit != typical:
                edges.append((name, limit, sign * abs(limit - typical)))
    Random(f"{seed}:causes").shuffle(edges)
    return edges
