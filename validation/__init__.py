"""Statistical checks too long for CI. Each module is a command."""
