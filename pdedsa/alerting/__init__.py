"""Whether a week is unusual for its series, and how intense its season is."""

from pdedsa.alerting.judging import alerts
from pdedsa.alerting.result import Alerts

__all__ = ["Alerts", "alerts"]
