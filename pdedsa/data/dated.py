"""Reading a table again as it stood on an earlier day."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pdedsa.tables.days import DateLike, as_day
from pdedsa.tables.wanted import DatedRows


class Rereadable:
    """What was read from a table that it keeps, to be read again as it stood on an earlier day.

    So nothing later has a say in it: no revision, and no choice or repair that the reader made.
    """

    _again: Callable[..., Any] | None = None
    _drawn: np.datetime64 | None = None

    def keep(self, reader: Callable[..., Any], source: DatedRows) -> None:
        """Remember that `reader` made this, from the file and the keys of `source`."""
        again = functools.partial(reader, source.file, **source.keys.given())
        vars(self).update(_again=again, _drawn=source.keys.drawn)

    def _reread(self, date: DateLike) -> Any:
        """None if there is no table."""
        day = as_day(date, "as_of")
        if self._drawn is not None and day >= self._drawn:
            return self
        return self._again and self._again(as_of=day)
