"""Finding the posterior's mode and exploring around it."""
