"""See `pdedsa.store`."""

from pdedsa.store.fits import FORMAT_VERSION, from_files, load, saved_files

__all__ = ["FORMAT_VERSION", "from_files", "load", "saved_files"]
