"""Fits as files, and back again. docs/output.md describes the format."""

from pdedsa.store.fits import FORMAT_VERSION, from_files, load, saved_files

__all__ = ["FORMAT_VERSION", "from_files", "load", "saved_files"]
