"""The posterior: a specification, its one log density, and the draws of which every result is a summary."""
