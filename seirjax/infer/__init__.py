"""Optimisation and uncertainty for any log density. Nothing here knows epidemiology."""
