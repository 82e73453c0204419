"""Data sets, fitting and export. Only this package needs the `train` extra."""
