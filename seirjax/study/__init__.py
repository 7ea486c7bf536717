"""One description of a run, behind both the TOML file and the flags."""
