"""What the past weeks of one place or many say about the next ones.

This works on counts alone, and is quick. `weekly.learn` turns series into `PastWeeks`, from which
`forecaster.outlooks` makes a `WeeklyOutlook` for each place. That function is all that knows how
weeks are forecast. `forecasting.blending` then bends a fit's paths toward the outlook.
"""

from pdedsa.forecasting.learning.outlook import WeeklyOutlook
from pdedsa.forecasting.learning.seasons import History, HistoryLike, read_history
from pdedsa.forecasting.learning.weekly import Learned, learn, learn_from_leader

__all__ = [
    "History",
    "HistoryLike",
    "Learned",
    "WeeklyOutlook",
    "learn",
    "learn_from_leader",
    "read_history",
]
