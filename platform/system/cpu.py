"""The processor that this process runs on, and a limit on its time."""

import contextlib
import functools
import math
import os
import platform
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

_CHECK_SECONDS = 0.1


@functools.cache
def cpu_name() -> str:
    """A run repeats exactly only on the same kind of processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().partition("\n\n")[0].splitlines() if info.exists() else []
    found = {key.strip(): value.strip() for key, _, value in (li.partition(":") for li in lines)}
    name = found.get("model name") or platform.processor() or platform.machine()
    return f"{name} ({found['cpu family']}/{found['model']})" if "cpu family" in found else name


def usable_cpus(root: Path = Path("/")) -> int:
    """The CPUs that this process may use, by its affinity and its control groups' quotas."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    count = len(allowed) if allowed else os.cpu_count() or 1
    return max(1, min([count, *map(math.floor, _quotas(root))]))


def _quotas(root: Path) -> Iterator[float]:
    """The CPU quotas of this process's control group and of those above it, in versions 2 and 1."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        for level in (Path(group), *Path(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / str(level).lstrip("/")
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            numbers = [word for name in files for word in _read(folder / name).split()]
            if len(numbers) == 2 and numbers[0].isdigit():
                yield int(numbers[0]) / int(numbers[1])


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@contextlib.contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """Raise TimeoutError in a block that computes for longer. It limits only the main thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deadline = time.thread_time() + seconds

    def check(*_: object) -> None:
        if time.thread_time() > deadline:  # the timer counts other threads too
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise TimeoutError

    handler = signal.signal(signal.SIGVTALRM, check)
    timer = signal.setitimer(signal.ITIMER_VIRTUAL, _CHECK_SECONDS, _CHECK_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, *timer)
        signal.signal(signal.SIGVTALRM, handler or signal.SIG_DFL)
