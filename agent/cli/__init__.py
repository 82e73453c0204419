"""The `ivwatch` command. Modules here import heavy things lazily, so that `--help` is quick."""
