"""What a classifier sees of a measurement, for each method."""
