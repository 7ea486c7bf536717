"""Finding and exploring a posterior, from its log density and its curvature. It knows nothing of epidemics."""
