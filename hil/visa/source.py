"""Supplies, SMUs and electronic loads: a voltage with a current limit on each channel."""

from hil.errors import InputError
from hil.spec.profile import Channel, Profile
from hil.spec.reading import Reading
from hil.spec.units import format_quantity
from hil.visa.driver import Driver
from hil.visa.meter import reading


def capable(profile: Profile, channel: int, volts: float, amps: float) -> Channel:
    """The channel's ratings, if it can make this setting."""
    if channel > len(profile.channels):
        raise InputError(f"the {profile.model} has no channel {channel}")
    own = profile.channels[channel - 1]
    positive = profile.role not in ("smu", "generator")
    if abs(volts) > own.volts or amps > own.amps or abs(volts) * amps > own.watts or (positive and volts < 0):
        wanted = f"{format_quantity(volts, 'V')} at {format_quantity(amps, 'A')}"
        raise InputError(f"channel {channel} of the {profile.model} cannot give {wanted}")
    return own


class Output(Driver):
    """Anything that can put energy into the part."""

    def channels(self) -> range:
        return range(1, len(self.profile.channels) + 1)

    def switch_off(self, channel: int) -> None:
        self.link.send(self.lines("off", channel=channel))
        if self.says("on?", channel=channel):
            self.clock.sleep(self.profile.timing.get("settle", 0.0))  # some take a while to obey
            if self.says("on?", channel=channel):
                raise self.link.fail(f"channel {channel} is still on")


class Source(Output):
    required = {"limit": "channel amps", "limit?": "channel", "on": "channel", "off": "channel", "on?": "channel"}
    optional = {"voltage": "channel volts", "protection": "channel volts", "high_capacitance": "channel state"}
    optional |= dict.fromkeys(("protection?", "regulating?", "current?"), "channel") | {"nplc": "channel nplc"}
    tables = ("channels", "current")

    @classmethod
    def vet(cls, profile: Profile) -> None:
        super().vet(profile)
        needed = ["current?"] if profile.role == "load" else ["voltage", "regulating?", "current?"]
        for name in needed + ["protection?"] * ("protection" in profile.commands):
            if name not in profile.commands:
                raise profile.mistake(f"commands.{name}", "missing")
        if profile.role != "load" and not profile.setting:
            raise profile.mistake("setting", "missing")

    def accuracy(self, volts: float) -> Reading:
        """A set voltage as a reading."""
        return reading(self.profile, self.profile.range_for(self.profile.setting, volts), volts, "V")

    def set(self, channel: int, volts: float, amps: float, rating: float, farads: float) -> None:
        """Protection goes first and is read back, so that it stands before any voltage does."""
        own = capable(self.profile, channel, volts, amps)
        guards = {"limit": max(amps, own.least_amps)}
        if self.has("protection") and own.protection:
            # At the rating, unless the setting is so near it that the supply's own error would trip it.
            level = max(rating, volts + 2 * self.accuracy(volts).uncertainty + 0.01)
            guards["protection"] = min(max(level, own.protection[0]), own.protection[1])
        for name, value in guards.items():
            if lines := self.unless_held((name, channel), self.lines(name, channel=channel, amps=value, volts=value)):
                self.link.send(lines)
                held = self.link.number(self.lines(f"{name}?", channel=channel))
                if abs(held - value) > 0.01 * value + own.least_amps / 2:
                    raise self.link.fail(f"channel {channel} holds the {name} {held:g} after being sent {value:g}")
        # An SMU rings on more than about 20 nF unless it is told.
        mode = self.lines("high_capacitance", channel=channel, state=int(farads > 1e-8))
        level_lines = self.lines("voltage", channel=channel, volts=volts)
        self.link.send(self.unless_held(("mode", channel), mode) + self.unless_held(("volts", channel), level_lines))

    def switch_on(self, channel: int) -> None:
        self.link.send(self.lines("on", channel=channel))

    def regulating(self, channel: int) -> bool:
        """False in current limit, when tripped, and when off."""
        return self.says("regulating?", channel=channel)

    def current(self, channel: int, size: float, within: float | None, over: float = 0.0) -> Reading:
        """Out of the positive terminal. The instrument ranges itself, since a fixed range would also cap its limit."""
        profile, nplc = self.profile, None
        if self.has("nplc"):
            span = profile.range_for(profile.current, size)
            nplc = profile.nplc_for(span, size, within, over * self.mains * (1 - 1e-9))
            self.link.send(self.unless_held(("nplc", channel), self.lines("nplc", channel=channel, nplc=nplc)))
        value = self.link.number(self.lines("current?", channel=channel), 3 * (nplc or 5) / self.mains)
        value = -value if profile.role == "load" else value
        # Near the top of a range it may have chosen the next, so that one's accuracy is taken.
        return reading(
            profile, profile.range_for(profile.current, value * profile.overrange * 1.0001), value, "A", nplc
        )
