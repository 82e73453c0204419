"""Where measurements and commands come from: polled devices, data files, and the operator."""
