"""What a VISA address says about its link."""

import re


def is_serial(address: str) -> bool:
    """COM3 is the name that vendors' libraries give ASRL3::INSTR."""
    return bool(re.match(r"ASRL|COM\d+\b", address, re.IGNORECASE))


def is_socket(address: str) -> bool:
    return "::SOCKET" in address.upper()
