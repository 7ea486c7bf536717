"""Stepping a system through time: the only package that imports diffrax."""
