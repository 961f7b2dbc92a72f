"""Reads Tektronix's ISF files: the scope's answer to WAVFrm?, a preamble and then a block of ADC codes."""

import re
from pathlib import Path

import numpy as np

from hil.analysis.samples import Samples
from hil.analysis.waveform import Waveform
from hil.errors import InputError

_START = re.compile(rb"\s*:?(WFMP|WFMO)[A-Z]*:", re.IGNORECASE)
_CURVE = re.compile(rb":CURVE? +", re.IGNORECASE)
_FIELD = re.compile(r'(\w+) +("[^"]*"|[^;]*)')
# A scope writes each key in full or cut to these letters, depending on its VERBose setting.
_KEYS = re.compile("BYT_N|BYT_O|BN_F|ENC|NR_P|PT_F|PT_O|WFI|XIN|XZE|XUN|YMU|YOF|YZE|YUN")
_KINDS = {"RI": "i", "RP": "u", "FP": "f"}


def is_isf(data: bytes) -> bool:
    return bool(_START.match(data))


def read_isf(path: Path, data: bytes, interval: float | None) -> list[Waveform]:
    """One channel, or several one after another."""
    waves: list[Waveform] = []
    while not waves or is_isf(data):
        try:
            if not (curve := _CURVE.search(data)):
                raise InputError("the preamble has no :CURVE after it")
            preamble = _Preamble(data[: curve.start()].decode("latin-1"))
            codes, rest = _codes(preamble, data[curve.end() :])
            waves.append(_waveform(preamble, codes, interval, f"CH{len(waves) + 1}"))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        data = rest.lstrip(b";")
    return waves


class _Preamble:
    def __init__(self, text: str) -> None:
        self.fields: dict[str, str] = {
            key[0]: value.strip('" \r\n') for name, value in _FIELD.findall(text) if (key := _KEYS.match(name.upper()))
        }

    def text(self, key: str, default: str | None = None) -> str:
        found = self.fields.get(key, default)
        if found is None:
            raise InputError(f"the preamble has no {key}")
        return found

    def number(self, key: str, default: str | None = None) -> float:
        text = self.text(key, default)
        if not re.fullmatch(r"[+-]?[0-9]+\.?[0-9]*([eE][+-]?[0-9]{1,2})?", text):
            raise InputError(f"{key} in the preamble is {text[:40]!r}, not a number")
        return float(text)


def _codes(preamble: _Preamble, data: bytes) -> tuple[Samples, bytes]:
    """The samples, and what follows them."""
    if preamble.text("ENC", "BIN").upper().startswith("ASC"):
        line, _, rest = data.partition(b"\n")
        try:
            return np.array([float(cell) for cell in line.split(b",")]), rest
        except ValueError:
            raise InputError("the curve is not a list of numbers") from None
    kind, size = preamble.text("BN_F").upper(), preamble.number("BYT_N")
    if kind not in _KINDS or size not in ((4, 8) if kind == "FP" else (1, 2, 4)):
        raise InputError(f"samples of {size:g} bytes in the format {kind!r} are not supported")
    start = 2 + int(data[1:2]) if re.match(rb"#[1-9]", data) else 0
    if not data[2:start].isdigit():
        raise InputError("the curve does not start with its length")
    length = int(data[2:start])
    if len(data) - start < length or length % size:
        raise InputError(f"the curve is cut short: {len(data) - start} bytes where it announces {length}")
    order = "<" if preamble.text("BYT_O", "MSB").upper() == "LSB" else ">"
    return np.frombuffer(data[start : start + length], f"{order}{_KINDS[kind]}{size:g}"), data[start + length :]


def _waveform(preamble: _Preamble, codes: Samples, interval: float | None, name: str) -> Waveform:
    if preamble.text("PT_F", "Y").upper() != "Y":
        raise InputError("it holds pairs of peaks, not samples; save it in sample mode")
    if (across := preamble.text("XUN", "s")).lower() != "s":
        raise InputError(f"the horizontal axis is in {across}, not time")
    if len(codes) != preamble.number("NR_P", str(len(codes))) or len(codes) < 2:
        raise InputError(f"the curve has {len(codes)} samples, and the preamble says {preamble.text('NR_P', 'none')}")
    interval = interval or preamble.number("XIN")
    start = preamble.number("XZE", "0") - interval * preamble.number("PT_O", "0")
    scale = preamble.number("YMU")
    samples = (codes.astype(float) - preamble.number("YOF", "0")) * scale + preamble.number("YZE", "0")
    step, problem = 0.0, None
    if codes.dtype.kind in "iu":
        # An 8-bit scope leaves the low byte of a 16-bit sample empty.
        stride = 256 if codes.itemsize > 1 and not (codes % 256).any() else 1
        step, ends = abs(scale) * stride, np.iinfo(codes.dtype.name)
        if codes.min() <= ends.min + stride or codes.max() > ends.max - stride:
            problem = "a sample is at the end of the ADC's range, so the trace is clipped"
    name = preamble.text("WFI", "").partition(",")[0].upper() or name
    unit = preamble.text("YUN", "V")
    return Waveform(samples, interval, start, name, "V" if unit.lower() == "volts" else unit, step, problem=problem)
