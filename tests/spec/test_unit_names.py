import pytest

from hil import InputError, Reading
from hil.spec.conditions import Conditions
from hil.spec.unit_names import read_unit


@pytest.mark.parametrize(
    ("spellings", "exponent", "base"),
    [
        (["Volt", "VOLTS", "VDC", "Vdc", "V AC", "Vrms", "V(rms)", "V_RMS", "Vpk", "Vp-p"], 0, "V"),
        (["µVrms", "microvolts", "uVolt"], -6, "V"),
        (["mA DC", "milliamps", "mAmp", "mArms"], -3, "A"),
        (["msec", "milliseconds"], -3, "s"),
        (["Mohm", "MΩ", "megaohms"], 6, "ohm"),
        (["MHz", "MHZ", "Mhz"], 6, "Hz"),
        (["nV/√Hz", "nV/rtHz", "nV / sqrt(Hz)", "nVrms/√Hz"], -9, "V/√Hz"),
        (["mAh"], -3, "Ah"),
        (["mV/K"], -3, "V/K"),
        (["MV/s", "V/us"], 6, "V/s"),
        (["dBm", "DBM"], 0, "dBm"),
        (["dBc/Hz"], 0, "dBc/Hz"),
        (["%FS", "% FS", "% of FS"], 0, "%FS"),
        (["deg", "°", "Degrees"], 0, "deg"),
        (["°C", "deg C", "Celsius"], 0, "degC"),
        (["K", "kelvin"], 0, "K"),
        (["rpm", "RPM"], 0, "rpm"),
        (["counts", "Count"], 0, "counts"),
        (["Pa"], 0, "Pa"),
        (["-", "", "none"], 0, ""),
    ],
)
def test_the_units_of_datasheets(spellings, exponent, base):
    assert {(unit.exponent, unit.base, unit.known) for unit in map(read_unit, spellings)} == {(exponent, base, True)}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("MA", "'mA'"),
        ("ma", "'mA'"),
        ("UA", "'uA'"),
        ("MV", "'mV'"),
        ("MVRMS", "'mV'"),
        ("MV/V", "'mV'"),
        ("MVolts", "'mV'"),
        ("MADC", "'mA'"),
        ("MW", "'mW'"),
        ("MS", "'ms' or 'mS'"),
        ("MSEC", "'ms' or 'mS'"),
        ("V/US", "'us' or 'uS'"),
        ("uf", "'uF'"),
        ("MAH", "'mAh'"),
        ("mhz", "'mHz' or 'MHz'"),
        ("MOHM", "'mohm' or 'Mohm'"),
        ("mV max", "'mV'"),
    ],
)
def test_a_near_miss_is_no_label(written, meant):
    with pytest.raises(InputError, match=f"did you mean {meant}"):
        read_unit(written)


@pytest.mark.parametrize("written", ["3.4", "?A", "ÂµA", "мВ", "V/", "x" * 30])
def test_what_is_no_unit_is_no_label(written):
    with pytest.raises(InputError, match="unknown unit"):
        read_unit(written)


def test_conditions_take_the_same_units():
    wanted = Conditions.parse("VCC=3..3.6 VDC; PIN<=-10 dBm; RL=10K")
    assert wanted.unmet({"VCC": 3.3, "PIN": -20.0, "RL": "10K"}) is None
    assert wanted.unmet({"VCC": 3.3, "PIN": -5.0, "RL": "10K"}) == "PIN"
    with pytest.raises(InputError, match="did you mean 'mA'"):
        Conditions.parse("I_OUT<=5 MA")


def test_a_prefix_survives_arithmetic():
    assert Reading(250, "mV") * 2 == Reading(0.5, "V")
    assert Reading.of("2400 mAh") / Reading(2, "Ah") == Reading(1.2, "")
    assert Reading(1.0, "V").in_units_of("0.25 V", "counts") == Reading(4.0, "counts")
