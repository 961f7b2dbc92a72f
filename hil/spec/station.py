"""A station file: which model fills each role, and at which address."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hil.errors import InputError, suggest
from hil.spec.address import is_serial
from hil.spec.content import BUNDLED, folders
from hil.spec.fixture import kind_of
from hil.spec.link import SerialSettings
from hil.spec.profile import Profile, load_profile
from hil.spec.tomlfile import Celsius, Document, Seconds, read_toml, validated

ADAPTER = "FT232H"
_MISSING = (
    "missing; this plan needs a table of that name with a model and a resource. "
    "With --partial it uses only the instruments that the station has, and you move the leads"
)


class Entry(SerialSettings):
    """Its link settings go before those of the model's profile."""

    model: str
    resource: str = Field(min_length=1)
    calibration_due: date | None = None
    probe: float = Field(default=10.0, gt=0)  # a scope's probe factor
    skew: list[Annotated[Seconds, Field(le=1e-7)]] = Field(default=[], max_length=4)  # how late each channel is


def skew_line(skew: Iterable[float]) -> str:
    """As a station file has it."""
    return "skew = [" + ", ".join(f'"{seconds * 1e9:.2f} ns"' for seconds in skew) + "]"


class Station(Document):
    name: str = ""
    visa: str = "@py"  # or "@ivi", or the path of a vendor's library
    acceptance: Literal["guarded", "simple"] = "guarded"
    ambient: Celsius = 25.0
    mains: Literal[50, 60] = 50
    slack: Seconds = Field(default=0.5, le=60)  # how long the host or a link may stall without spoiling a test
    simulated: bool = False
    hands: str = Field(default="", pattern=r"^(sim://127\.0\.0\.1:\d{1,5})?$")  # where a served bench hears of moves
    instruments: dict[str, Entry] = {}

    def entry(self, role: str) -> Entry:
        if role not in self.instruments:
            raise self.mistake(role, _MISSING)
        return self.instruments[role]


def load_station(path: Path) -> Station:
    data = read_toml(path)
    tables = {key: value for key, value in data.items() if isinstance(value, dict)}
    settings = {key: value for key, value in data.items() if key not in tables}
    station = validated(Station, path, {"name": path.stem} | settings | {"instruments": tables}, hidden="instruments")
    for role, entry in station.instruments.items():
        try:
            kind_of(role)
        except InputError as error:
            raise station.mistake(role, str(error)) from None
        if (keys := entry.for_serial_only()) and not is_serial(entry.resource):
            raise station.mistake(f"{role}.{keys[0]}", f"{entry.resource} is no serial port; those begin with ASRL")
        if sum(entry.resource == other.resource for other in station.instruments.values()) > 1:
            raise station.mistake(f"{role}.resource", f"{entry.resource} is given to two roles")
    return station


def _with_link_settings(profile: Profile) -> Profile:
    """A user's copy of a bundled profile may be older than link settings, which its model needs all the same."""
    ours = BUNDLED / "instruments"
    if profile.link or profile.serial or profile.path.parent == ours:
        return profile
    for path in ours.glob("*.toml"):
        if path.stem == profile.model:
            bundled = load_profile(path)
            profile.link, profile.serial = bundled.link, bundled.serial
    return profile


class Profiles:
    """Finds the profile of a model: beside the user's plans first, then among the bundled ones."""

    def __init__(self, *near: Path) -> None:
        self._paths = [path for folder in folders("instruments", *near) for path in sorted(folder.glob("*.toml"))]
        self._loaded: dict[Path, Profile] = {}

    def of(self, station: Station, role: str) -> Profile:
        model = station.entry(role).model
        wanted = model.upper().replace(" ", "")
        # A file named after the model is tried first, which spares reading the rest.
        for path in sorted(self._paths, key=lambda path: path.stem.upper() != wanted):
            if path not in self._loaded:
                self._loaded[path] = _with_link_settings(load_profile(path))
            profile = self._loaded[path]
            if wanted in (name.upper().replace(" ", "") for name in [profile.model, *profile.aliases]):
                if profile.role != kind_of(role):
                    raise station.mistake(f"{role}.model", f"the {model} is a {profile.role}, not a {kind_of(role)}")
                return profile
        known = [profile.model for profile in self._loaded.values() if profile.role == kind_of(role)]
        raise station.mistake(f"{role}.model", f"no profile for {model!r} in instruments/; {suggest(model, known)}")
