"""What several tests need from the scope and the DMM."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from hil import Bench, BenchError, Reading, Waveform

LOGIC = ("0 V", "3.6 V")  # the scope's window for a logic pin
LOGIC_LEVEL = "1.65 V"


def mean_of(traces: Sequence[Waveform]) -> Waveform:
    """Several shots of one event. The noise is about an ADC step, so the mean resolves less than a step."""
    first, length = traces[0], min(len(trace.samples) for trace in traces)
    return replace(
        first,
        samples=np.mean([trace.samples[:length] for trace in traces], axis=0),
        step=first.step / sqrt(len(traces)),
        problem=next((trace.problem for trace in traces if trace.problem), None),
    )


def smoothed(trace: Waveform, count: int) -> Waveform:
    """The mean of every `count` samples, like a scope's high-resolution mode: for a band close to the noise."""
    whole = len(trace.samples) // count * count
    return replace(
        trace,
        samples=trace.samples[:whole].reshape(-1, count).mean(axis=1),
        interval=trace.interval * count,
        start=trace.start + trace.interval * (count - 1) / 2,
        step=trace.step / sqrt(count),
    )


def settling(trace: Waveform, band: Reading) -> Reading:
    """From the trigger. A trace with no edge gives no reading, or an open probe would have settled at once."""
    edge = trace.crossing(edge="either")
    return trace.settling(band) if edge.valid else edge


def outputs(bench: Bench, pins: Sequence[str], within: str) -> list[Reading]:
    """Voltages, with the scope's second opinion on any that reads nothing: the output may be dead, or the relay."""
    readings = bench.voltages(pins, within=within)
    for pin, reading in zip(pins, readings, strict=True):
        if abs(reading) < "50 mV":
            seen = bench.capture({pin: (0, bench.conditions["AVCC"])}, "10 us")[pin].mean()
            if seen > "1 V":
                raise BenchError(f"the scope sees {seen} on {pin} but the DMM reads {reading}: check its relay")
    return readings


def prove_load(bench: Bench, pin: str, load: str) -> None:
    """An output is faster without its load, so an open relay would make it look good."""
    driven, loaded = bench.voltage(pin, within="20 mV"), bench.voltage(load, within="20 mV")
    if abs(driven - loaded) > "0.5 V":
        raise BenchError(f"{pin} reads {driven} but its load reads {loaded}: check the relays to both")
