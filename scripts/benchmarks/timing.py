"""Time rivals fairly on a noisy machine: in turns, many times, by the median."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

# A child's peak memory starts at its parent's, so a small process stands in between.
_MEASURE = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def race(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return each rival's median seconds. One more round warms the caches, unless it is alone."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, run in rivals.items():
            started = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - started)
    return {name: statistics.median(seconds[1:] or seconds) for name, seconds in times.items()}


def run_cbss(*arguments: object, checkout: Path | None = None) -> float:
    """Run the command quietly in a new process, and return its peak memory in MB.

    With a `checkout`, the cbss in that folder is run.
    """
    command = [sys.executable, "-m", "cbss", *map(str, arguments), "--quiet"]
    output = subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *command], cwd=checkout)
    return int(output) / 1e6 * (1 if sys.platform == "darwin" else 1024)


def machine() -> str:
    """Describe the hardware in one line."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
