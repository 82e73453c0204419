"""Meters that a register map cannot describe."""
