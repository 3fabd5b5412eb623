"""The daemon's configuration: options over `WMBER_*` variables over a TOML file."""
