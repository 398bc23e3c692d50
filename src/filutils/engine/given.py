"""The objects that a user gives, in pixels, in place of a search or in addition to one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from astropy.table import Table

from filutils.engine.filaments.crest import Crest


@dataclass(frozen=True, eq=False)
class Given:
    """`crests`, and the positions `xy` of sources with their `labels`. None is to be searched."""

    crests: list[Crest] | None = None
    xy: np.ndarray | None = None
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    catalog: Table = field(default_factory=Table)  # the sources' own columns, a row for each label
    crest_catalog: Table = field(default_factory=Table)  # and the crests', from label 1 on

    def moved(self, by: np.ndarray) -> Given:
        """Return the objects shifted `by` pixels in x and y."""
        crests = self.crests and [replace(crest, xy=crest.xy + by) for crest in self.crests]
        return Given(crests, None if self.xy is None else self.xy + by, self.labels)
