"""Is the sensor wrong, and not the array? What only a run of measurements can tell."""
