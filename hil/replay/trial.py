"""Try a replay aside, so that one that diverges leaves nothing in the user's results.

It has a process of its own, since a plan's modules may keep state that would reach the replay that follows.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from hil.backends.playback import Stopped
from hil.errors import InputError
from hil.replay.replay import Replay

_FINDING = "mismatch.json"


class Mismatch(NamedTuple):
    where: str
    changed: list[str]


def try_aside(path: Path, plan: str) -> Mismatch | None:
    """Any other trouble is left for the replay itself to meet and to name."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "hil.replay.trial", str(path), plan, folder]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        finding = Path(folder, _FINDING)
        return Mismatch(*json.loads(finding.read_bytes())) if finding.is_file() else None


def _mismatch(replay: Replay, out: Path) -> str:
    try:
        replay.play(out)
    except Stopped as why:
        if not why.aborted:
            return str(why)
    except InputError as error:
        if not (replay.origin.is_users or replay.player.finished):  # a mistake in a user's plan is theirs to mend
            return f"{replay.path}: the replay is refused: {error}"
    return ""


def main() -> None:
    path, plan, folder = sys.argv[1:]
    replay = Replay(Path(path), plan)
    if where := _mismatch(replay, Path(folder)):
        Path(folder, _FINDING).write_text(json.dumps(Mismatch(where, replay.news)), encoding="utf-8")


if __name__ == "__main__":
    main()
