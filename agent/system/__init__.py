"""What the agent needs of the machine: clock, log, systemd, default places, and the base of its errors."""
