"""Is a part there, and is it safe to power?"""

import pytest

from .driver import RAILS


@pytest.mark.contact
def test_contact(bench, dut, check):
    bench.supply("VIN", "0.2 V", limit="300 mA")
    if check("contact_short", bench.current("VIN")):
        bench.power_off()
        bench.power_on()
        dut.enable()
        check("contact_open", all(abs(rail) < "1 V" for rail in bench.voltages(list(RAILS), within="0.1 V")))
