"""Each check is printed once it has been made, as a witness beside the store. TINY_DOES names a misdeed."""

import os
import time
from contextlib import suppress

import pytest

DOES = os.environ.get("TINY_DOES", "")


@pytest.fixture
def told(check):
    def tell(id, value):
        check(id, value)
        with suppress(OSError):
            os.write(1, f"checked {id}\n".encode())

    return tell


def test_outputs(bench, told):
    bench.drive("EN", 1)
    told("out", bench.voltage("OUT"))
    told("ref", bench.voltage("REF"))


def test_load(bench, told):
    bench.drive("EN", 1)
    bench.load("OUT", "10 mA")
    told("loaded", bench.voltage("OUT"))
    if DOES == "fail":
        pytest.fail("the plan gave up")
    if DOES == "raise":
        raise RuntimeError("a mistake in the plan")
    if DOES == "cycle":
        bench.power_cycle()
    if DOES == "fork" and not os.fork():
        os.read(0, 1)
        os._exit(0)
    if DOES in ("hang", "fork"):
        os.write(1, b"hanging\n")
        time.sleep(600)
    while DOES == "swallow":
        with suppress(KeyboardInterrupt):
            os.write(1, b"hanging\n")  # from inside, or the signal could come before it can be swallowed
            time.sleep(600)
    while DOES == "flood":
        with suppress(Exception):
            told("loaded", "2.4 V")
            continue
        break


def test_step(bench, told):
    shot = bench.capture(
        {"OUT": ("0 V", "3 V")}, "1 ms", trigger="OUT", level="1 V", stimulus=lambda: bench.drive("EN", 1), points=500
    )
    told("step", shot["OUT"].at("0.5 ms"))
