"""The demo: the real daemon on emulated devices and an embedded broker."""
