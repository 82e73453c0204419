"""Alarms: the pure rules that raise and clear them, their wording, and the book that keeps them."""
