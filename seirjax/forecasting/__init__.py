"""Forecasts from a fit, and their scores."""
