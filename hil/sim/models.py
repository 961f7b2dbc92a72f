"""Which simulated instrument stands in for a station's."""

from hil.sim.instruments import simulator_for
from hil.spec.station import Profiles, Station


def simulated_model(station: Station, role: str, profiles: Profiles) -> str:
    model = profiles.of(station, role).model
    if not simulator_for(model):
        cure = "run it with --station, or take this table out of a copy of the file to simulate the default model"
        raise station.mistake(f"{role}.model", f"the {model} has a profile but no simulator; {cure}")
    return model
