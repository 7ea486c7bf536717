"""The reporting process, from a model's flows to the rows of a file, and their likelihood."""
