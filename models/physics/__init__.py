"""The datasheet fit, and the array with its faults."""
