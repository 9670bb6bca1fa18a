"""Fits as files, and back again. docs/output.md describes the format."""

from pdedsa.store.fits import FORMAT_VERSION, folder_of, from_files, load, saved_files, series_file

__all__ = ["FORMAT_VERSION", "folder_of", "from_files", "load", "saved_files", "series_file"]
