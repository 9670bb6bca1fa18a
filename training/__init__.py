"""Trains the forecaster's network. `python -m training --help` says how."""
