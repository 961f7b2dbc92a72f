"""Every waveform measurement on a 10-million-point capture: processor time and extra memory."""

import time
import tracemalloc

import numpy as np

from hil.analysis.waveform import Waveform

POINTS = 10_000_000
PERIOD = 1000  # samples
STEP = 0.02  # volts


def capture() -> np.ndarray:
    """An 8-bit clock with half a step of noise, which stops high for its last quarter so that it also settles."""
    phase = np.arange(PERIOD)
    volts = np.tile(3.3 * np.clip(np.minimum(phase, 420 - phase) / 20, 0, 1), POINTS // PERIOD)
    volts[POINTS * 3 // 4 + 100 :] = 3.3
    return np.round(volts / STEP + np.random.default_rng(1).normal(0, 0.5, POINTS)) * STEP


def measure_all(samples: np.ndarray) -> None:
    wave, other = Waveform(samples, 1e-9), Waveform(samples, 1e-9, start=-1e-7)
    plain = "low high amplitude centre mean minimum maximum ripple rise_time fall_time slew frequency duty overshoot"
    readings = [getattr(wave, name)() for name in plain.split()]
    readings += [wave.at("1 ms"), wave.crossing(), wave.crossing("1 V"), wave.delay(other), wave.settling("100 mV")]
    if declined := [reading.problem for reading in readings if not reading.valid]:
        raise RuntimeError(f"a measurement was declined, so its time would not count: {declined}")


def measure() -> list[tuple[str, str, str, bool]]:
    samples = capture()
    started = time.process_time()
    measure_all(samples)
    seconds = time.process_time() - started
    tracemalloc.start()
    measure_all(samples)
    memory = 1 + tracemalloc.get_traced_memory()[1] / samples.nbytes
    tracemalloc.stop()
    what = "All measurements on 10 million points"
    return [
        (f"{what}, processor time", f"{seconds:.2f} s", "at most 1 s", seconds <= 1),
        (f"{what}, peak memory with the array", f"{memory:.1f}x the array", "at most 5x", memory <= 5),
    ]


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ")
