"""Where measurements come from: polled devices, or data files."""
