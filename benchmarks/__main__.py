"""Run every benchmark, or those named: `python tasks.py benchmark [NAME...]`. Each module has a `measure()`."""

import os
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
known = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
names = sys.argv[1:] or known
if unknown := set(names) - set(known):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}")
if len(names) > 1:  # each in a process of its own, so that none inherits another's memory or patches
    print(
        f"Python {platform.python_version()}, {platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        flush=True,
    )
    sys.exit(max([subprocess.call([sys.executable, "-m", "benchmarks", name]) for name in names]))
if __name__ == "__main__":
    rows = import_module(f"benchmarks.{names[0]}").measure()
    for what, figure, target, met in rows:
        print(f"{'met   ' if met else 'MISSED'} {what}: {figure} (target: {target})")
    sys.exit(not all(met for *_, met in rows))
