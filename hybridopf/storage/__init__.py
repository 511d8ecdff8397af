"""Reading users' files and writing ours, and checking TOML against a schema."""
