"""From model output to expected counts, and their likelihood."""
