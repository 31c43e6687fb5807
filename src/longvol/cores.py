"""How many cores the option ``jobs`` stands for."""

from typing import Any

from longvol.checks import whole_number

MAX_JOBS = 1024


def cores_for(jobs: Any) -> int:
    """None is every core that this process may use."""
    if jobs is not None:
        return whole_number(jobs, "jobs", 1, MAX_JOBS)
    from joblib import cpu_count

    return int(cpu_count())
