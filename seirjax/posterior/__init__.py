"""What is believed: parameters, priors, the walk, and one log density."""
