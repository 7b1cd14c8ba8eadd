"""The `dvoi` command: arguments and printing."""

from dvoi_cli.app import main

__all__ = ["main"]
