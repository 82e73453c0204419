"""The service: configuration, polling, alarms, storage, MQTT and the command line."""
