"""Publishing to a broker, and listening to one."""
