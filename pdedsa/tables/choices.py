"""`Choice` is defined beside the reading keys."""

from pdedsa.tables.keys import Choice

__all__ = ["Choice"]
