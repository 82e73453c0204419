"""Setting a site up: its file, its devices, its baselines and its own models."""
