"""Modbus devices described by a TOML profile."""
