"""The processor that this process runs on."""

import functools
import platform
from pathlib import Path


@functools.cache
def cpu_name() -> str:
    """A run repeats exactly only on the same kind of processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().partition("\n\n")[0].splitlines() if info.exists() else []
    found = {key.strip(): value.strip() for key, _, value in (li.partition(":") for li in lines)}
    name = found.get("model name") or platform.processor() or platform.machine()
    return f"{name} ({found['cpu family']}/{found['model']})" if "cpu family" in found else name
