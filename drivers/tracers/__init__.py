"""I-V tracers."""
