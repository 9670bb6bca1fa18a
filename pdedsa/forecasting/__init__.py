"""Fit in, forecasts, scenarios and scores out."""

from pdedsa.forecasting.backtesting import backtest
from pdedsa.forecasting.hubs import Submission
from pdedsa.forecasting.panels.result import PanelForecast
from pdedsa.forecasting.predict import forecast
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.skill import Backtest, PanelBacktest

__all__ = [
    "Backtest",
    "Forecast",
    "PanelBacktest",
    "PanelForecast",
    "Submission",
    "backtest",
    "forecast",
]
