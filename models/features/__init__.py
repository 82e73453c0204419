"""What a classifier sees of a measurement: one module per method."""
