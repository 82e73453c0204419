"""Reads sweeps and operating points from data files, as tracers and spreadsheets write them."""
