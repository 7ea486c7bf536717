"""One member of an ensemble, and the ways to run it on many members."""
