"""The device side of each protocol, fed by callables and served on loopback or a pseudo-terminal."""
