"""Many places' fits."""

from pdedsa.store.fits import folder_of, series_file

__all__ = ["folder_of", "series_file"]
