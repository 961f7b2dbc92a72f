"""The model's level shifters and edge detector. Datasheet Tables 2, 3 and 8."""

from math import inf, log

from hil import ChipModel

ENBX = ("ENBX1", "ENBX2", "ENBX3", "ENBX4")
INVERTING = ("DX", *ENBX, "CLX", "DY", "CLY", "DIRX", "DIRY", "NRG")  # CLX and CLY as Table 8 describes them
SHIFTER_INPUTS = tuple(f"{pin}IN" for pin in INVERTING)
TAUS = log(9)  # from 10 % to 90 % of an exponential


class Shifters(ChipModel):
    properties = {
        "shifter_vol": (0.25, 0.05),
        "edge_x": (18.5e-9, 2e-9),
        "edge_y": (40e-9, 5e-9),
        "edge_dir": (102e-9, 12e-9),
        "edge_nrg": (43e-9, 1.5e-9),
        "edge_nrg_300": (61e-9, 4e-9),
        "delay_x": (20e-9, 3e-9),
        "delay_y": (29e-9, 4e-9),
        "delay_dir": (70e-9, 8e-9),
        "delay_nrg": (30e-9, 4e-9),
        "delay_nrg_300": (37e-9, 4e-9),
        "skew_enbx": (0.4e-9, 0.2e-9),
        "skew_dx_enbx": (0.5e-9, 0.2e-9),
        "skew_dx_clx": (3e-9, 1.5e-9),
        "skew_y": (5e-9, 3e-9),
        "monitor_vil": (1.0, 0.08),
        "monitor_vih": (14.5, 0.08),
        "monitor_vol": (0.25, 0.05),
        "monitor_iih": (1.2e-6, 0.3e-6),
        "monitor_iil": (-1.2e-6, 0.3e-6),
        "monitor_delay_rising": (16e-9, 1.5e-9),
        "monitor_delay_falling": (12e-9, 1.5e-9),
        "monitor_rise": (5e-9, 0.5e-9),
        "monitor_fall": (6e-9, 0.5e-9),
    }
    defects = {
        "shifter_stuck": "ENBX3 is stuck high",
        "shifters_crossed": "DIRX follows DIRYIN",
        "pair_in_phase": "CLYN is the same as CLY",
        "monitor_stuck": "MONITO is stuck high",
    }

    def start_shifters(self) -> None:
        self._zone, self._monitor_high, self._heavy = 0, False, False
        self._timing_for: object = None
        self._timing: dict[str, tuple[float, float]] = {}
        # Each output's input, and the level of that which takes it high.
        self._causes: dict[str, tuple[str, bool]] = {pin: (f"{pin}IN", False) for pin in INVERTING}
        self._causes |= {"CLXN": ("CLXIN", True), "CLYN": ("CLYIN", "pair_in_phase" not in self.defect)}
        if "shifters_crossed" in self.defect:
            self._causes["DIRX"] = self._causes["DIRY"]

    def watch_monitor(self) -> bool:
        """The detector switches as its input leaves a rail, so between the thresholds it shows where that is going."""
        volts, upper = self.v("MONITI"), self.p["monitor_vih"] + self.v("AVCC") - 15.5
        zone = 0 if volts < self.p["monitor_vil"] - 0.001 * (self.temperature - 25) else 1 if volts < upper else 2
        if zone == self._zone:
            return False
        self._monitor_high, self._zone = zone > self._zone, zone
        return True

    def watch_nrg_load(self) -> bool:
        before, self._heavy = self._heavy, self.capacitance("NRG") > 250e-12
        return self._heavy != before

    def _shapes(self) -> dict[str, tuple[float, float]]:
        """Each output's tau and dead time. A group's delay is that of its slowest output."""
        p, heavy = self.p, self._heavy
        if self._timing_for != (key := (heavy, self.temperature)):
            self._timing_for, slower = key, 1 + 0.001 * (self.temperature - 25)
            enbx = max(p["skew_enbx"], 0.0)
            dx = max(p["skew_dx_enbx"], enbx / 2)
            x = {pin: enbx * index / 3 for index, pin in enumerate(ENBX)}
            x |= {"DX": dx, "CLX": dx + p["skew_dx_clx"], "CLXN": dx + p["skew_dx_clx"] / 2}
            groups = {
                "x": x,
                "y": {"DY": 0.0, "CLY": p["skew_y"] / 2, "CLYN": p["skew_y"]},
                "dir": {"DIRX": 0.0, "DIRY": 0.0},
                "nrg_300" if heavy else "nrg": {"NRG": 0.0},
            }
            for name, late in groups.items():
                tau = p[f"edge_{name}"] * slower / TAUS
                first = max(p[f"delay_{name}"] * slower - tau * log(2) - max(late.values()), 0.0)
                self._timing |= {pin: (tau, first + skew) for pin, skew in late.items()}
        return self._timing

    def update_shifters(self) -> None:
        p, avcc = self.p, self.v("AVCC")
        levels = (p["shifter_vol"], avcc - p["shifter_vol"])
        for pin, (tau, delay) in self._shapes().items():
            cause, level = self._causes[pin]
            high = self.level[cause] == level or (pin == "ENBX3" and "shifter_stuck" in self.defect)
            self.drive(pin, levels[high], 50.0, inf, inf, tau, inf, delay)
        ohms = 15.5 / abs(p["monitor_iih"] - p["monitor_iil"])
        self.resistor("MONITI", ohms, -p["monitor_iil"] * ohms)
        if self._monitor_high and "monitor_stuck" not in self.defect:
            volts, edge, delay = p["monitor_vol"], p["monitor_fall"], p["monitor_delay_rising"]
        else:
            volts, edge, delay = self.v("DVCC") - p["monitor_vol"], p["monitor_rise"], p["monitor_delay_falling"]
        delay += 2e-9 * (self.temperature - 25) / 60 - edge / TAUS * log(2)
        self.drive("MONITO", volts, 100.0, tau=edge / TAUS, delay=max(delay, 0.0))
