"""What can be made to go wrong on a link of the served bench."""

import re
from collections.abc import Callable
from dataclasses import dataclass

PARTIAL = 7  # bytes: enough to leave a tail such as 000E-03, which is a number too
# These strike one message.
ONCE = {
    "none": "nothing, so that `then` can act at a chosen moment",
    "slow": "the reply comes `seconds` late",
    "late": "the reply is held back, and then sent ahead of the next one, even on a new connection",
    "partial": "the same, but only for the reply's last seven bytes",
    "lost": "the message is obeyed, but its reply never comes",
    "closed": "the message is obeyed, and the connection closed instead of a reply",
    "unheard": "the connection is closed, and the message never obeyed",
    "newlines": "every byte of a block's data is 0x0A",
}
# These last from one message until the bench is mended.
LASTING = {
    "silent": "nothing is obeyed or answered",
    "mute": "everything is obeyed, but nothing answered",
    "refused": "every connection is closed, and new ones are refused",
    "ignored": "commands that match are skipped without an error",
    "no_lf": "blocks have no LF after them",
}
# For an adapter, with the errno and the text that libusb gives. These last too.
USB = {
    "unplugged": (19, "No such device (it may have been disconnected)"),
    "busy": (16, "Resource busy"),
    "denied": (13, "Access denied (insufficient permissions)"),
}


@dataclass
class Fault:
    kind: str
    on: str = ""  # a regular expression for the message; an adapter's are `control`, `read`, and `write` with hex
    after: int = 0  # how many such messages go by first
    seconds: float = 0.0
    then: Callable[[], object] | None = None  # called when it strikes, before the message is obeyed
    struck: bool = False

    def strikes(self, message: str) -> bool:
        if self.struck:
            return self.kind not in ONCE
        if re.search(self.on, message):
            self.after -= 1
            self.struck = self.after < 0
            if self.struck and self.then:
                self.then()
        return self.struck


def without(message: str, ignored: str) -> str:
    return ";".join(unit for unit in message.split(";") if "?" in unit or not re.search(ignored, unit))


def reshaped(reply: bytes, kinds: dict[str, Fault], end: bytes) -> bytes:
    """A reply with this link's terminator, and a block as the faults leave it."""
    if not reply:
        return reply
    reply = reply.removesuffix(b"\n")
    if header := re.match(rb"#([1-9])", reply):
        start = 2 + int(header[1])
        if "newlines" in kinds:
            reply = reply[:start].ljust(len(reply), b"\n")
        if "no_lf" in kinds:
            return reply
    return reply + end
