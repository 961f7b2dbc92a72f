"""The VXI-11 and HiSLIP servers, as a plain pyvisa-py sees them."""

import socket

import pytest
import pyvisa
from pyvisa_py.protocols import rpc, vxi11
from pyvisa_py.tcpip import Vxi11CoreClient

IDENTITY = "Keysight Technologies,E36312A"
ON_VXI11 = pytest.mark.parametrize("link", ["vxi11"])


@pytest.fixture
def plain(served):
    with pyvisa.ResourceManager("@py").open_resource(served.ports["supply"].address, timeout=30_000) as resource:
        yield resource


@ON_VXI11
def test_reply_waits_to_be_read_and_clear_drops_it(plain):
    plain.write("*IDN?")
    assert plain.read_bytes(8) == b"Keysight"
    assert plain.query("SYST:ERR?").startswith('-410,"Query INTERRUPTED"')
    plain.write("*IDN?")
    plain.clear()
    assert plain.query("SYST:ERR?").startswith("+0,")


@ON_VXI11
def test_read_with_nothing_to_say_times_out_in_the_instrument(plain):
    plain.timeout = 200
    with pytest.raises(pyvisa.VisaIOError):
        plain.read()
    plain.timeout = 30_000
    assert plain.query("SYST:ERR?").startswith("-420,")


@ON_VXI11
def test_calls_that_it_does_not_serve_are_answered(served):
    client = Vxi11CoreClient("127.0.0.1", served.ports["supply"].port)
    try:
        assert client.device_write(7, 30_000, 0, vxi11.OP_FLAG_END, b"*RST")[0] == 4  # invalid link identifier
        with pytest.raises(rpc.RPCError, match="procedure_unavailable"):
            client.device_lock(1, 0, 0)
    finally:
        client.close()
    assert not served.ports["supply"].heard


@pytest.mark.parametrize("link", ["vxi11", "hislip"])
def test_long_message_and_a_client_of_another_protocol(served, plain):
    with socket.create_connection(("127.0.0.1", served.ports["supply"].port), 60) as stranger:
        stranger.sendall(b"*IDN?;*IDN?;*IDN?\n"[:16])
        try:
            assert stranger.recv(100) == b""
        except ConnectionResetError:
            assert not served.ports["supply"].heard
    assert plain.query(" " * 100_000 + "*IDN?").startswith(IDENTITY)
