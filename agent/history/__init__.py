"""What is worked out from stored history: baselines and the trend of power."""
