"""The tests that the ADM8845 and ADM8846 share."""

# ruff: noqa: F403
from ..adm884x.inputs import *
from ..adm884x.leds import *
from ..adm884x.pump import *
from ..adm884x.supply import *
