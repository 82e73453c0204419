"""Reading the devices on schedule: one thread for each bus, one coroutine for each array."""
