"""Figures and pages, made from plain tables. Nothing here imports JAX."""
