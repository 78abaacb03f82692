"""What this machine offers."""

import os


def cores() -> int:
    """The cores that this process may use, which a batch system can make fewer than there are."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
