"""Time bioecon beside its peers on twenty-years, each in fresh processes.

Usage: python benchmarks/peers.py [NAME ...]

The peers are installed on first use into environments of their own, since YAPSS pins an older CasADi.
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path

from solvers import SOLVERS

HERE = Path(__file__).parent
PACKAGES = {"rockit": ["rockit-meco", "scipy"], "yapss": ["yapss"], "gekko": ["gekko"]}
VALUE = 200.747701
"""From multi-start collocation on a fine mesh, re-integrated by DOP853; good to about 1e-8."""


def python_for(name: str) -> Path:
    if name not in PACKAGES:
        return Path(sys.executable)
    home = HERE.parent / f".venv-{name}"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", *PACKAGES[name]], check=True)
        (home / "ready").touch()
    return home / "bin/python"


print("| solver | time | relative error | total variation of effort / capacity |\n| --- | --- | --- | --- |")
for name in sys.argv[1:] or SOLVERS:
    runs = []
    while len(runs) < 7 and sum(run[0] for run in runs) < 20:
        done = subprocess.run([python_for(name), HERE / "solvers.py", name], capture_output=True, text=True)
        if done.returncode:
            print(f"| {name} | failed: {done.stderr.strip()[-200:]!r} | | |")
            break
        runs.append(json.loads(done.stdout.splitlines()[-1]))
    else:
        seconds, (_, value, variation) = statistics.median(run[0] for run in runs), runs[0]
        print(f"| {name} | {seconds:.2f} s | {abs(value / VALUE - 1):.0e} | {variation:.1f} |", flush=True)
