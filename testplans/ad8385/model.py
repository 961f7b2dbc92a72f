"""A behavioural AD8385, from datasheet Rev. 0: its supplies and logic inputs. The three blocks have a file each."""

from .model_serial import SERIAL, Serial
from .model_shifters import SHIFTER_INPUTS, Shifters
from .model_video import PARALLEL, Video

GROUPS = dict.fromkeys(PARALLEL, "parallel") | dict.fromkeys(SERIAL, "serial")
GROUPS |= dict.fromkeys(SHIFTER_INPUTS, "shifter")
ANALOG = ("V1", "V2", "VRH", "VRL", "SVRH", "SVRL", "MONITI")
QUIESCENT = {"DVCC": 0.056, "AVCC": 0.111}
LOGIC = {"vih": (1.69, 0.04), "vil": (1.61, 0.04), "iih": (0.05e-6, 0.03e-6), "iil": (-0.6e-6, 0.2e-6)}


class Model(Video, Serial, Shifters):
    inputs = tuple(GROUPS)
    properties = {
        **Video.properties,
        **Serial.properties,
        **Shifters.properties,
        **{f"{group}_{name}": value for group in ("parallel", "serial", "shifter") for name, value in LOGIC.items()},
        "dvcc_current": (QUIESCENT["DVCC"], 0.006),
        "avcc_current": (QUIESCENT["AVCC"], 0.012),
        "contact_dvcc": (QUIESCENT["DVCC"], 0.0),
        "contact_avcc": (QUIESCENT["AVCC"], 0.0),
        "contact_short": (1e-5, 5e-6),
    }
    defects = {
        **Video.defects,
        **Serial.defects,
        **Shifters.defects,
        "leaky_input": "DIRYIN has 500 kohm to ground",
        "high_threshold": "ENBX2IN needs 2.4 V to read high",
        "avcc_short": "AVCC is shorted to ground",
        "dvcc_short": "DVCC is shorted to ground",
    }

    def start(self) -> None:
        p = self.p
        self.powered = False
        self._switching = {pin: (p[f"{group}_vil"], p[f"{group}_vih"]) for pin, group in GROUPS.items()}
        if "high_threshold" in self.defect:
            self._switching["ENBX2IN"] = (2.3, 2.4)
        # Each input is a resistance to the voltage that gives IIL at ground and IIH at DVCC.
        currents = {pin: (p[f"{group}_iil"], p[f"{group}_iih"]) for pin, group in GROUPS.items()}
        self._bias = [(pin, 3.3 * low / (low - high), 3.3 / abs(high - low)) for pin, (low, high) in currents.items()]
        self.start_video()
        self.start_serial()
        self.start_shifters()

    def ratings(self) -> dict[str, tuple[float, float]]:
        digital, analog = (-0.5, self.v("DVCC") + 0.5), (-0.5, self.v("AVCC") + 0.5)
        supplies = {"DVCC": (-0.5, 4.5), "AVCC": (-0.5, 18.0)}
        return dict.fromkeys(GROUPS, digital) | dict.fromkeys(ANALOG, analog) | supplies

    def thresholds(self, pin: str) -> tuple[float, float]:
        return self._switching[pin]

    def edge(self, pin: str, high: bool) -> bool:
        if not self.powered:
            return False
        if pin in PARALLEL:
            return self.parallel_edge(pin, high)
        return self.serial_edge(pin, high) if pin in SERIAL else True

    def observe(self) -> bool:
        powered = self.v("DVCC") > 2.5 and self.v("AVCC") > 6
        changed, self.powered = powered != self.powered, powered
        if changed and powered:  # there is no power-on reset
            self.wake_video()
            self.wake_serial()
        self.watch_video()
        # Loads are looked at here: if `update` read them, it would run again whenever their pins moved.
        return self.watch_dac_loads() | self.watch_nrg_load() | self.watch_monitor() | changed

    def update(self) -> None:
        warm = self.temperature - 25
        for pin, typical in QUIESCENT.items():
            name = pin.lower()
            if f"{name}_short" in self.defect:
                self.resistor(pin, 0.5)
            if self.v(pin) < 1:
                self.resistor(pin, 0.2 / max(self.p["contact_short"], 1e-9))
            else:  # two rows measure this one current, and either may set it
                amps = self.p[f"{name}_current"] + self.p[f"contact_{name}"] - typical
                self.draw(pin, amps * (1 + 0.001 * warm), knee=0.5)
        if not self.powered:
            return
        gain = 1 / (1 - 0.004 * warm)  # a transistor's rises with temperature
        for pin, volts, ohms in self._bias:
            self.drive(pin, volts, ohms * gain)
        if "leaky_input" in self.defect:
            self.resistor("DIRYIN", 5e5)
        forced = self.level["TSTM"] and "tstm_ignored" not in self.defect
        grounded = self.grounded and not forced
        self.update_video(grounded, self.protected or forced)
        self.update_serial(grounded)
        self.update_shifters()
