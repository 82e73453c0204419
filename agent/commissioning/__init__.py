"""Setting a site up: writing its file, reviewing it, and trying its devices."""
