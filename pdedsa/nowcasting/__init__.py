"""What the last counts will come to, and how long delays are, from the dates of reports."""

from pdedsa.nowcasting.delays import DelayEstimate, estimate_delay
from pdedsa.nowcasting.nowcasts import nowcast, score_nowcast
from pdedsa.nowcasting.result import Nowcast, Nowcasts

__all__ = ["DelayEstimate", "Nowcast", "Nowcasts", "estimate_delay", "nowcast", "score_nowcast"]
