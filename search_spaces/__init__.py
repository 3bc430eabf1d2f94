"""The search spaces that ship with tspo, as TOML files."""
