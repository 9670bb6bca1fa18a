"""Forecasts of many places, which learn from each other."""
