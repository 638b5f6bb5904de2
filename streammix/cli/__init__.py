"""The commands. Heavy libraries are imported inside them, so that --help is quick."""

from streammix.cli.app import app, main

__all__ = ["app", "main"]
