"""Both ports still work at the ends of the supply and reference ranges of Tables 1, 4 and 5."""

import pytest

from .driver import LOAD
from .functional import CODES, shows, wrong
from .probes import outputs

# In the order of setting, which keeps every reference below AVCC. V1 and V2 are tied to VRL.
CORNERS = {
    # V1 and V2 at their minimum, SVRH at AVCC - 3.5 V. A VFS of 4 V keeps the outputs within their swing.
    "avcc_9V": {"VRL": "5 V", "VRH": "7 V", "SVRL": "3 V", "SVRH": "5.5 V", "AVCC": "9 V"},
    # 18 V is also the absolute maximum, so the supply's error needs room. VRH - VRL is at its maximum.
    "avcc_17.9V": {"AVCC": "17.9 V", "VRH": "9.75 V"},
    "svfs_8V": {"SVRH": "12 V"},
    "svfs_1V": {"SVRH": "5 V"},
}


def go_to(bench, dut, corner):
    for pin, volts in CORNERS[corner].items():
        bench.supply(pin, volts)
    dut.start()


@pytest.mark.parametrize("corner", ["avcc_9V", pytest.param("avcc_17.9V", marks=pytest.mark.production)])
def test_video(bench, dut, check, corner):
    go_to(bench, dut, corner)
    for invert in (0, 1):
        dut.show(CODES, invert)
        check("parallel_errors", wrong(bench, CODES, invert), at={"INV": invert})


@pytest.mark.parametrize(
    "corner", ["avcc_9V", "avcc_17.9V", "svfs_1V", pytest.param("svfs_8V", marks=pytest.mark.production)]
)
def test_serial_dacs(bench, dut, check, corner):
    go_to(bench, dut, corner)
    for codes in ((0, 255), (255, 0)):
        for dac, code in zip(LOAD, codes, strict=True):
            dut.set(dac, code)
        found = zip(outputs(bench, list(LOAD), "2 mV"), codes, strict=True)
        check("serial_errors", sum(not shows(bench, *one) for one in found), at={"CODE": codes[0]})
