"""Link settings in profiles and stations, and the models that need them."""

import pytest

from hil.errors import BenchError, InputError
from hil.spec.profile import load_profile
from hil.spec.station import Profiles, load_station
from hil.visa.link import Link


@pytest.fixture
def without(root, tmp_path):
    def profile(model, setting):
        text = (root / "instruments" / f"{model}.toml").read_text(encoding="utf-8")
        assert setting in text
        (path := tmp_path / "profile.toml").write_text(text.replace(setting, ""), encoding="utf-8")
        return path

    return profile


@pytest.mark.parametrize(
    ("model", "setting", "trouble"),
    [
        ("DSOX3024A", 'first_reply = "10 s",', r"no reply to '\*IDN\?'"),
        ("DSOX3024A", ', reset_pause = "1 s"', r"no reply to '\*RST'"),
        ("F4T", 'pause = "0.5 s"', "no reply|not Celsius"),
    ],
)
def test_model_needs_the_time_that_its_profile_gives(alone, without, model, setting, trouble):
    assert alone(model).driver.link.faults == 0
    hasty = alone(model, profile=without(model, setting))
    with pytest.raises(BenchError, match=trouble):
        hasty.connected.setup()


def station(tmp_path, text):
    (path := tmp_path / "lab.toml").write_text(f'[smu]\nmodel = "2400"\n{text}\n')
    return load_station(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('resource = "GPIB0::24::INSTR"', (None, "LF", "LF", 0)),
        ('resource = "ASRL3::INSTR"', (9600, "CRLF", "any", 0)),
        ('resource = "COM3"\nbaud = 57600\nread_terminator = "CR"\npause = "20 ms"', (57600, "CRLF", "CR", 0.02)),
    ],
)
def test_station_goes_before_the_profile_and_serial_keys_stay_on_serial_ports(tmp_path, text, expected):
    lab = station(tmp_path, text)
    entry = lab.entry("smu")
    endpoint = Link("smu", Profiles().of(lab, "smu"), entry.resource, None, 0, entry).endpoint
    assert (endpoint.baud, endpoint.write_terminator, endpoint.read_terminator, endpoint.pause) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('resource = "GPIB0::24::INSTR"\nbaud = 9600', "key smu.baud: GPIB0::24::INSTR is no serial port"),
        ('resource = "ASRL3"\nparity = "E"', "key smu.parity: .*'none', 'even' or 'odd'"),
        ('resource = "ASRL3"\nbaud = 0', "key smu.baud"),
        ('resource = "ASRL3"\nread_terminator = "\\r"', "key smu.read_terminator: .*'LF', 'CR'"),
        ('resource = "ASRL3"\npause = "5 V"', "key smu.pause"),
        ('resource = "ASRL3"\nfirst_reply = "600 s"', "key smu.first_reply: .*60"),
        ('resource = "ASRL3"\non_connect = "*OPC?"', "key smu.on_connect: .*no query"),
    ],
)
def test_mistake_in_a_station_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"lab\.toml, {message}"):
        station(tmp_path, text)


def test_serial_key_in_a_profiles_link_table_is_named(root, tmp_path):
    text = (root / "instruments" / "2400.toml").read_text(encoding="utf-8").replace("[serial]", "[link]")
    (path := tmp_path / "2400.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"2400\.toml, key link\.baud: unknown key"):
        load_profile(path)


def test_a_copy_of_a_profile_from_before_link_settings_still_works(hil, root, tmp_path):
    lines = (root / "instruments/DSOX3024A.toml").read_text().splitlines(keepends=True)
    (tmp_path / "instruments").mkdir()
    (tmp_path / "instruments/DSOX3024A.toml").write_text(
        "".join(line for line in lines if not line.startswith("link ="))
    )
    assert hil("run", "tps65632", "--sim", "--select", "production", "--seed", 1).returncode == 0
