"""What all inverters share, and those that a register map cannot describe."""
