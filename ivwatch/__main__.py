"""The `ivwatch` command. It starts here so that a hidden package is noticed before it is used."""

from agent.cli.main import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
