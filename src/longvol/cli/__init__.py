"""Flags in, one workflow called, output out."""

from longvol.cli.entry import main

__all__ = ["main"]
