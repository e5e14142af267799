"""The processor time that Linux's control groups allow this process."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def container_cores(root: Path = Path("/")) -> float:
    """The tightest quota, under version 1 or 2, of the process's own group and those above it."""
    mount, folders = root / "sys/fs/cgroup", []
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            bases = {mount / controllers, mount / "cpu"} if controllers else {mount}
            folders += [base / above for base in bases for above in (own, *own.parents)]
    return min(map(_quota, folders), default=math.inf)


def _quota(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no limit is written as "max", or as -1
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0:
                return math.ceil(quota / period)
    return math.inf
