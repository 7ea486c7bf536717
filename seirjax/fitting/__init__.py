"""Fitting a model to series of counts."""
