"""Cleaning, key points, correction and resampling of I-V curves."""
