"""Connecting to an MQTT broker, and the readings that another program publishes there."""
