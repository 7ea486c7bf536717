"""Results as plain data, which inference writes and reports read. The keys are those of the saved files."""
