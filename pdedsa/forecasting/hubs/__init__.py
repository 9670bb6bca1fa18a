"""Files for forecast hubs: plain quantiles, or all that a round of a hub's tasks.json asks for."""

from pdedsa.forecasting.hubs.quantiles import hub_target, quantile_rows
from pdedsa.forecasting.hubs.submission import Submission, submit
from pdedsa.forecasting.hubs.targets import Measure, signals_for
from pdedsa.forecasting.hubs.tasks import TasksLike, next_round

__all__ = [
    "Measure",
    "Submission",
    "TasksLike",
    "hub_target",
    "next_round",
    "quantile_rows",
    "signals_for",
    "submit",
]
