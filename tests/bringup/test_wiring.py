import csv
import json
import re
from itertools import combinations
from xml.etree import ElementTree

import pytest

from hil.bringup.wiring.drawing import as_svg
from hil.bringup.wiring.nets import wired_plan, wiring
from hil.bringup.wiring.table import as_html, as_text
from hil.errors import InputError
from hil.spec.content import BUNDLED
from hil.spec.station import Entry, Station, load_station

PLANS = sorted(path.parent.name for path in BUNDLED.glob("testplans/*/chip.toml"))
ADVANCE = 12 * 1233 / 2048  # DejaVu Sans Mono, the widest of the drawing's fonts, at 12 px


def of(plan, *options, station=None):
    return wiring(wired_plan(str(plan), options), station)


def texts(svg):
    """Each text with its left end, right end and baseline."""
    for one in ElementTree.fromstring(svg).findall("{*}text"):
        width = ADVANCE * len(one.text)
        left = float(one.get("x")) - width * {"start": 0, "middle": 0.5, "end": 1}[one.get("text-anchor")]
        yield one.text, left, left + width, float(one.get("y"))


def test_the_command_prints_the_table_and_draws(hil, demo, tmp_path):
    done = hil("wiring", "demo")
    assert done.returncode == 0
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    for line in (
        "VIN supply.1 wired 1 uF to GND",
        "dmm.1 via mux.102",
        "EN ftdi.AD5 to chip, idle 0",
        "translator fed from VIN",
        "OUT dmm.1 via mux.101 loaded: mux.201 closes to LOAD",
        "NC not connected",
        "LOAD (fixture) 1 kohm ±0.1 % (load) to GND",
        "1. VIN to 5 V from supply.1, limit 50 mA",
        "mux.100: 34901A, or DAQM901A in a DAQ970A (multiplexer, both commons to the DMM), 2 of 20 used",
        "Site 2: dmm (shared), ftdi2 as ftdi, mux2 as mux, scope2 as scope, supply2 as supply",
    ):
        assert line in lines
    assert "diode 300" not in done.stdout
    assert "ftdi.AD5" in [text for text, *_ in texts((tmp_path / "wiring-demo.svg").read_text(encoding="utf-8"))]


def test_json_with_an_option_and_a_page(hil, demo, tmp_path):
    done = hil("wiring", "demo", "--option", "clamp", "--json", "--to", "out/w.html")
    nets = {net["name"]: net for net in json.loads(done.stdout)["nets"]}
    assert {"kind": "diode", "label": "diode 300 mV [clamp]", "to": "GND", "backward": True} in nets["OUT"]["branches"]
    page = (tmp_path / "out/w.html").read_text(encoding="utf-8")
    assert "<svg" in page
    assert "cathode here" in page


def test_a_relay_is_drawn_where_its_bus_crosses_its_net(demo):
    places = {text: ((left + right) / 2, y) for text, left, right, y in texts(as_svg(of(demo)))}
    for relay, net in (("101", "OUT"), ("102", "VIN")):
        assert places[relay] == pytest.approx((places["dmm.1"][0], places[net][1]))


@pytest.mark.parametrize("name", PLANS)
def test_a_bundled_fixture_is_shown_whole_and_no_texts_collide(name):
    plan = wired_plan(str(BUNDLED / "testplans" / name), ())
    roles = {role: Entry(model="DSOX3024A", resource=role) for role in plan.fixture.roles}
    hookup = wiring(plan, Station(instruments=roles))
    table, svg = as_text(hookup), as_svg(hookup)
    drawn = list(texts(svg))
    words = " ".join(text for text, *_ in drawn)
    for word in [*plan.chip.pins, *(str(port) for _, port in [*plan.fixture.relays(), *plan.fixture.lines()])]:
        assert word in table
        assert word.removeprefix("mux.") in words
    contacts = sum(len(switch.joins + switch.breaks) for switch in plan.fixture.switches.values())
    assert sum(len(net.branches) for net in hookup.nets) == len(plan.fixture.parts) + contacts
    width, height = (float(ElementTree.fromstring(svg).get(side)) for side in ("width", "height"))
    assert all(0 < left < right < width and 0 < y < height for _, left, right, y in drawn)
    assert not [(a, b) for a, b in combinations(drawn, 2) if abs(a[3] - b[3]) < 12 and a[1] < b[2] and b[1] < a[2]]


def test_names_stay_text(demo, tmp_path, edit):
    edit(tmp_path / "fixtures/demo.toml", 'name = "load"', r'name = "<script>&\u0001"')
    edit(tmp_path / "fixtures/demo.toml", "A made-up", "<b>")
    hookup = of(demo)
    assert any(r"(<script>&\x01)" in text for text, *_ in texts(as_svg(hookup)))
    page = as_html(hookup, as_svg(hookup, alone=False))
    assert "<script>" not in page
    assert "<b>" not in page


def test_a_station_lends_its_models_and_must_have_every_role(demo):
    roles = {
        role: Entry(model=f"M-{role}", resource=f"at-{role}") for role in ("dmm", "ftdi", "mux", "scope", "supply")
    }
    assert "supply: M-supply at at-supply" in as_text(of(demo, station=Station(instruments=roles)))
    del roles["mux"]
    with pytest.raises(InputError, match="key mux: missing"):
        of(demo, station=Station(instruments=roles))


def test_a_fixture_that_would_harm_the_part_is_not_drawn(demo, tmp_path, edit):
    edit(tmp_path / "fixtures/demo.toml", '"5 V"', '"7 V"')
    with pytest.raises(InputError, match=r"7 V on (VIN|EN) is outside its rating"):
        of(demo)


def test_bad_usage(hil, demo, tmp_path):
    with pytest.raises(InputError, match="did you mean 'clamp'"):
        of(demo, "clam")
    done = hil("wiring", "demo", "--to", "fixtures/demo.toml")
    assert (done.returncode, "must end in .svg or .html" in done.stderr) == (2, True)


def net_of(hookup, terminal):
    (net,) = [net for net, ends in hookup.connections.items() if terminal in ends]
    return net


def test_the_adm8840_has_lo_switched_on_both_banks_and_its_pins_numbered():
    hookup = of("adm8840")
    assert hookup.connections["dmm@LO"] == ["dmm.1 LO", "mux.100 COM1 L", "mux.100 COM2 L", "K2.2 CM"]
    assert [net_of(hookup, end) for end in ("mux.111 H", "mux.111 L", "K2.2 NO")] == ["SCLK", "GND", "VCC"]
    assert net_of(hookup, "mux.201 NO") == net_of(hookup, "K2 coil-")
    assert [net_of(hookup, f"mux.208 {throw}") for throw in ("CM", "NO", "NC")] == ["SHDN", "smu.1", "SHDN@line"]
    assert net_of(hookup, "smu interlock 1") == net_of(hookup, "S1 1")
    assert net_of(hookup, "socket pin 4") == "5VOUT"  # the datasheet: "5Vout (pin 4)"


@pytest.mark.parametrize("name", PLANS)
def test_no_terminal_is_on_two_nets_and_every_component_is_wired(name):
    hookup = of(name)
    ends = [end for own in hookup.connections.values() for end in own]
    assert len(ends) == len(set(ends))
    wired = {re.sub(r"\.\d$", "", end.split()[0]) for end in ends}
    listed = {reference for one in hookup.bill for reference in one.references if not one.item.startswith("Card")}
    assert listed == {name for name in wired if name == "socket" or name[0].isupper()}


def test_by_hand_a_logic_pin_has_one_jumper_whichever_supply_takes_it():
    small = load_station(BUNDLED / "fixtures/stations/small.toml")
    hookup = wiring(wired_plan("adm8840", (), small), small)
    assert [end.rstrip("0123456789 ") for end in hookup.connections["SHDN"]] == ["socket SHDN", "TP", "JP"]
    assert net_of(hookup, f"{hookup.connections['SHDN'][-1].split()[0]} 2") == "SHDN@line"
    assert hookup.connections["dmm@probe"] == ["dmm.1 HI", "loose lead"]
    assert net_of(hookup, "dmm.1 LO") == "GND"


@pytest.mark.parametrize(("model", "cards"), [("DAQ970A", ["DAQM901A", "DAQM903A"]), ("34970A", ["34901A", "34903A"])])
def test_the_cards_are_those_of_the_mainframe(demo, model, cards):
    roles = {role: Entry(model=model, resource=role) for role in ("dmm", "ftdi", "mux", "scope", "supply")}
    items = [one.item for one in of(demo, station=Station(instruments=roles)).bill if one.item.startswith("Card")]
    assert items == [f"Card, {card}" for card in cards]


def test_the_bill_of_materials_as_csv(hil, demo, tmp_path, edit):
    edit(tmp_path / "fixtures/demo.toml", 'name = "load"', 'note = "=1+1"')
    edit(tmp_path / "fixtures/demo.toml", "nodes =", 'at_socket = ["loaded"]\nnotes = ["Keep it short."]\nnodes =')
    done = hil("wiring", "demo", "--bom", "bill.csv")
    assert "Keep it short." in done.stdout and "loaded: relay K1, worked by mux.201" in done.stdout
    with (tmp_path / "bill.csv").open(encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert rows[0] == ["Quantity", "Item", "References", "Note"]
    assert ["1", "Resistor, 1 kohm, 0.1 %", "R1", "'=1+1"] in rows
    kinds = "Capacitor Card Card Level Relay Resistor Resistor Socket Supply Supply"
    assert [row[1].split()[0].strip(",") for row in rows[1:]] == kinds.split()
    assert "must end in .csv" in hil("wiring", "demo", "--bom", "fixtures/demo.toml").stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('at_socket = ["loded"]', "key at_socket: 'loded' is not a switch.*did you mean 'loaded'"),
        ('remote_sense = ["supply.3"]', "key remote_sense: 'supply.3' is not a terminal"),
    ],
)
def test_a_mistake_in_what_the_builder_is_told(demo, tmp_path, edit, line, cause):
    edit(tmp_path / "fixtures/demo.toml", "nodes =", f"{line}\nnodes =")
    with pytest.raises(InputError, match=cause):
        of(demo)
