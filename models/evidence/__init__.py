"""Conclusions from an array's sweeps in order of time, and all that is remembered for them."""
