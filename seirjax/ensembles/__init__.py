"""Many epidemics at once."""
