"""The model's parallel port and twelve video outputs. Datasheet Table 1, and Reference and Control Input."""

from functools import lru_cache, partial
from math import inf, log

import numpy as np
from numpy.typing import NDArray

from hil import ChipModel

Samples = NDArray[np.float64]
DATA = tuple(f"DB{bit}" for bit in range(10))
PARALLEL = (*DATA, "CLK", "STSQ", "XFR", "RL", "INV")
OUTPUTS = tuple(f"VID{channel}" for channel in range(12))
STEP, BAND = 5.0, 0.05  # the step of the dynamic specifications, and 1 % of it
FASTEST = 3.3e-9  # 22 ohm into 150 pF
CLK_HALFWAY = 0.7e-9  # an edge arrives as it starts; delays count from its 50 %
PEAK = 30e-9  # when the overshoot of an inversion is highest
SLACK = 0.02  # volts by which a source may miss the end of a range


@lru_cache(maxsize=64)
def step_shape(slew: float, settling: float, delay: float) -> tuple[float, float, float]:
    """Tau, slew and dead time of a ramp that ends in an exponential, with this settling time and delay to 50 %."""

    def reaches(left: float, tau: float) -> float:
        bend = min(max(slew * tau, left), STEP)
        return (STEP - bend) / slew + tau * log(bend / left)

    tau = FASTEST
    while reaches(BAND, tau) < settling:
        tau *= 1.005
    return tau, slew, max(CLK_HALFWAY + delay - reaches(STEP / 2, tau), 0.0)


def bump(start: float, width: float, height: float, times: Samples) -> Samples:
    """A triangle that is `width` wide at half its height."""
    return np.interp(times - start, [0.0, width, 2 * width], [0.0, height, 0.0])


def tail(start: float, height: float, coarse: float, fine: float, times: Samples) -> Samples:
    """An overshoot that decays to 1 % of the step by `coarse`, and then at another rate to 0.25 % by `fine`."""
    age, first, quarter = times - start, -log(max(abs(height) / BAND, 1.2)), max(fine - coarse, 1e-9)
    decay = np.interp(age, [PEAK, coarse, coarse + 20 * quarter], [0.0, first, first - 20 * log(4)])
    return np.asarray(height * np.sin(np.clip(age / PEAK, 0.0, 1.0) * np.pi / 2) ** 2 * np.exp(decay))


class Video(ChipModel):
    properties = {
        "vde": (0.0, 4e-3),
        "vcme": (0.0, 1.8e-3),
        "data_slew": (480e6, 20e6),
        "invert_slew": (600e6, 30e6),
        "data_settling": (18.8e-9, 0.4e-9),
        "invert_settling": (75e-9, 8e-9),
        "invert_settling_fine": (250e-9, 25e-9),
        "invert_overshoot": (0.1, 0.015),
        "data_delay": (12e-9, 0.3e-9),
        "invert_delay": (15e-9, 0.3e-9),
        "feedthrough": (0.010, 0.002),
        "crosstalk": (0.010, 0.002),
        "crosstalk_duration": (30e-9, 4e-9),
        "glitch_energy": (0.3e-9, 0.05e-9),
        "swing": (1.1, 0.06),
        "video_grounded": (0.25, 0.04),
        "overload_current": (0.1, 0.01),
        "video_resistance": (21.5, 0.5),
        "v1_current": (-5e-6, 1e-6),
        "v2_current": (-27e-6, 4e-6),
        "vrl_current": (-0.2e-6, 0.05e-6),
        "vrh_resistance": (20e3, 1.5e3),
    }
    defects = {
        "data_bit_stuck": "DB0 is stuck low",
        "data_bits_swapped": "DB1 and DB2 are swapped",
        "video_carry": "the DAC of VID7 is 3 LSB low just before its major carry",
        "dead_channel": "VID9 is open",
        "slow_channel": "VID4 slews at a third of the rate",
        "channels_swapped": "VID2 and VID3 take each other's words",
        "one_clock_edge": "the falling edge of CLK takes the rising edge's word again",
        "stsq_ignored": "loading starts again by itself after every twelve words",
        "xfr_ignored": "every rising edge of CLK transfers",
        "rl_ignored": "loading always starts at channel 0",
        "inv_ignored": "the outputs never invert",
        "v2_open": "the outputs use V1 for both polarities",
        "full_scale_clips": "VFS stops at 5.1 V",
        "channel_not_grounded": "VID10 ignores grounded mode",
        "no_current_limit": "the overload protection never acts",
    }

    def start_video(self) -> None:
        # Each channel's share of the worst VDE and VCME, which one of them has in full.
        self._shares = [[self.random.uniform(-0.5, 0.8) for _ in OUTPUTS] for _ in range(2)]
        for shares in self._shares:
            shares[self.random.randrange(12)] = 1.0
        self._transferred = self._clocked_at = -inf
        self._disturbed = False
        self._levels_for: object = None
        self._levels: list[float] = []
        self.wake_video()

    def wake_video(self) -> None:
        self._latches = [self.random.randrange(1024) for _ in OUTPUTS]
        self._codes = self._before = tuple(self.random.randrange(1024) for _ in OUTPUTS)
        self._inverted = self._was_inverted = self._next_inverted = self.random.random() < 0.5
        self._loaded = self._word = 12  # words of the present sequence, and the last of them
        self._start_next = self._transfer_next = False
        self._inv_age: int | None = None  # CLK edges since INV moved, until it is taken

    def parallel_edge(self, pin: str, high: bool) -> bool:
        if pin == "INV":
            self._inv_age = 0
        elif pin == "CLK":
            return self._clock_edge(high)
        elif pin != "RL" and self.since("CLK") < 3e-9 and (pin in DATA or self.level["CLK"]):
            self.stress(f"{pin} was held for less than 3 ns after CLK (t2, t4, t6)")
        return False

    def _clock_edge(self, rising: bool) -> bool:
        if self.since("CLK") < (2.5e-9 if rising else 3e-9):
            self.stress("CLK was high for less than 3 ns or low for less than 2.5 ns (t7, t8)")
        self._disturbed, self._clocked_at = True, self.now
        transfer = rising and (self._transfer_next or "xfr_ignored" in self.defect)
        if transfer:
            self._transfer()
        if self._inv_age is not None:
            self._inv_age += 1
        if rising:
            if self._start_next or (self._loaded == 12 and "stsq_ignored" in self.defect):
                self._loaded = 0
            self._start_next, self._transfer_next = self.level["STSQ"], self.level["XFR"]
        if self._loaded < 12:
            self._take_word(rising)
        return transfer

    def watch_video(self) -> None:
        """What a clock edge does to the outputs has died away after 10 us, so dropping it needs no `update`."""
        if self._disturbed and self.since("CLK") > 10e-6:
            self._disturbed = False

    def _take_word(self, rising: bool) -> None:
        if rising or "one_clock_edge" not in self.defect:
            bits = [self.level[pin] for pin in DATA]
            if "data_bit_stuck" in self.defect:
                bits[0] = False
            if "data_bits_swapped" in self.defect:
                bits[1], bits[2] = bits[2], bits[1]
            self._word = sum(bit << index for index, bit in enumerate(bits))
        channel = 11 - self._loaded if self.level["RL"] and "rl_ignored" not in self.defect else self._loaded
        if channel in (2, 3) and "channels_swapped" in self.defect:
            channel = 5 - channel
        self._latches[channel] = self._word
        self._loaded += 1

    def _transfer(self) -> None:
        """INV is taken at one transfer and shows at the next: 6 to 12 cycles later in a stream of video."""
        if self._transfer_next:
            self._check_ranges()
            if self._inv_age is not None and self.level["INV"] != self._next_inverted and not 1 <= self._inv_age <= 11:
                self.stress("INV moved outside 0.5 to 5.5 cycles before the CLK edge that takes it (t27)")
        self._before, self._was_inverted, self._transferred = self._codes, self._inverted, self.now
        self._codes, self._inverted = tuple(self._latches), self._next_inverted and "inv_ignored" not in self.defect
        self._next_inverted, self._inv_age = self.level["INV"], None

    def _check_ranges(self) -> None:
        avcc, v1, vrl = self.v("AVCC"), self.v("V1"), self.v("VRL")
        ranges = {
            "DVCC": (3.0, 3.6),
            "AVCC": (9.0, 18.0),
            "V1": (5.0, avcc - 4),
            "V2": (max(5.0, v1 - 0.25), avcc - 4),
            "VRL": (v1 - 0.5, avcc - 1.3),
            "VRH": (vrl, min(avcc, vrl + 2.75)),
        }
        for pin, (low, high) in ranges.items():
            if not low - SLACK <= self.v(pin) <= high + SLACK:
                self.stress(f"video was transferred with {pin} outside its range of {low:.3g} V to {high:.3g} V")

    def _video_levels(self) -> list[float]:
        white = self.v("V2" if self._inverted and "v2_open" not in self.defect else "V1")
        full_scale, avcc, warm = 2 * (self.v("VRH") - self.v("VRL")), self.v("AVCC"), self.temperature - 25
        if "full_scale_clips" in self.defect:
            full_scale = min(full_scale, 5.1)
        if self._levels_for != (key := (self._codes, self._inverted, white, full_scale, avcc, warm)):
            self._levels_for, self._levels = key, []
            sign, headroom = (1 if self._inverted else -1), self.p["swing"] - 0.002 * warm
            for channel, code in enumerate(self._codes):
                # The trim is best in the middle of codes 450 to 800.
                size = min(0.6 + 0.4 * abs(code - 625) / 175, 1.5) * (1 + 0.004 * abs(warm))
                vde, vcme = self.p["vde"] * self._shares[0][channel], self.p["vcme"] * self._shares[1][channel]
                code -= 3 * (channel == 7 and code == 511 and "video_carry" in self.defect)
                volts = white + sign * (full_scale * (1 - code / 1023) + vde * size) + 2 * vcme * size
                self._levels.append(min(max(volts, headroom), avcc - headroom))
        return self._levels

    def update_video(self, grounded: bool, protected: bool) -> None:
        p, slower = self.p, 1 + 0.0005 * (self.temperature - 25)
        self.bridge("VRH", "VRL", p["vrh_resistance"])
        for pin, amps in (("V1", p["v1_current"]), ("V2", p["v2_current"]), ("VRL", p["vrl_current"])):
            self.drive(pin, self.v("AVCC") - 1, 1e3, source=abs(amps), sink=0.0)
        if self._inverted == self._was_inverted:
            tau, slew, delay = step_shape(p["data_slew"] / slower, p["data_settling"] * slower, p["data_delay"])
        else:  # what an inversion takes long over is its overshoot
            tau, slew, delay = step_shape(p["invert_slew"] / slower, 0.0, p["invert_delay"])
        limit = p["overload_current"] if protected and "no_current_limit" not in self.defect else inf
        for pin, volts in zip(OUTPUTS, self._video_levels(), strict=True):
            if grounded and not (pin == "VID10" and "channel_not_grounded" in self.defect):
                volts = p["video_grounded"]
            rate = slew / 3 if pin == "VID4" and "slow_channel" in self.defect else slew
            if not (pin == "VID9" and "dead_channel" in self.defect):
                self.drive(pin, volts, p["video_resistance"], limit, limit, tau, rate, delay)
        if self._disturbed:
            self._disturb(self._transferred + delay, slower)

    def _disturb(self, moved: float, slower: float) -> None:
        """What only a scope sees. Neighbours are disturbed in opposite directions, so their difference shows it."""
        p = self.p
        hostile = sum(abs(new - old) for new, old in zip(self._codes, self._before, strict=True)) / 10230
        for channel, pin in enumerate(OUTPUTS):
            half = channel % 2 - 0.5
            if self._clocked_at - self._transferred > 1e-6:
                self.wave(pin, partial(bump, self._clocked_at, 10e-9, half * p["feedthrough"]))
            elif self._inverted != self._was_inverted:
                height = p["invert_overshoot"] * (1 if self._inverted else -1)
                coarse = max(p["invert_settling"] * slower, PEAK + 1e-9)
                self.wave(pin, partial(tail, moved, height, coarse, p["invert_settling_fine"] * slower))
            elif self._codes[channel] == self._before[channel]:
                self.wave(pin, partial(bump, moved, p["crosstalk_duration"], half * hostile * p["crosstalk"]))
            elif self._codes[channel] ^ self._before[channel] == 1023 and self._codes[channel] in (511, 512):
                self.wave(pin, partial(bump, moved, 15e-9, p["glitch_energy"] / 15e-9))
