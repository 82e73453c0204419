"""Readings that another program publishes on an MQTT broker."""
