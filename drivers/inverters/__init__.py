"""Inverters that a register map cannot describe."""
