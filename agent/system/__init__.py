"""What the agent needs of the machine: clock, log, output, systemd, default places, and its errors' base."""
