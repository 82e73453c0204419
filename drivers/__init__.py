"""Talks to hardware and reads files; knows no PV physics."""
