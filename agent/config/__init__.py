"""The site file: its tables, its loader and the mistakes found in it."""
