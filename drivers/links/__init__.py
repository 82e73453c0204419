"""Serial ports, sockets and the framing on them. A link has one owner and no lock."""
