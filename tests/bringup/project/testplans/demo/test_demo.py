import os


def test_output(bench, dut, check):
    dut.enable()
    check("out", bench.voltage("OUT"))


def test_step(bench, dut, check):
    if os.environ.get("DEMO_ASKS"):
        check("dial", bench.prompt("What does the dial say?"), min="1 V", max="2 V")
    shot = bench.capture({"OUT": ("0 V", "3 V")}, "1 ms", trigger="OUT", level="1 V", stimulus=dut.enable, points=500)
    check("step", shot["OUT"].at("0.5 ms"))
