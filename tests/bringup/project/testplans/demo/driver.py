from hil.errors import BenchError


class Driver:
    def __init__(self, bench):
        self.bench = bench

    def enable(self):
        self.bench.drive("EN", 1)
        self.bench.wait("2 ms")

    def diagnose(self):
        self.enable()
        if self.bench.voltage("OUT").value < 1:
            raise BenchError("it does not start")
        return ["it starts"]
