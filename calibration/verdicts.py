"""What the methods share in judging a result."""

from typing import Any

from calibration.designs import Columns, Design

LEVEL = 0.05
DRAWS = 399


def missed(found: Any, truth: Any) -> bool:
    """For the last group, which is the smallest. A limit that is not reached excludes nothing."""
    return bool(found.lower[-1] > truth or found.upper[-1] < truth)


def tau_of(study: Columns, design: Design) -> float:
    return min(design.tau, *(study["time"][study["group"] == g].max() for g in set(study["group"])))
