"""What all meters share, and those that a register map cannot describe."""
