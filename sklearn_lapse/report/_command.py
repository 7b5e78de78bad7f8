"""The path by which the launchers that 0.2.0 installed find the command."""

from .._command import main

__all__ = ["main"]
