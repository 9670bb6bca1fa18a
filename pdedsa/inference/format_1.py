"""See `Fit.last_days`."""

from typing import Any


def incomplete_days(model: Any) -> int:
    return 0
