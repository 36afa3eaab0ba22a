"""A table of typed columns, wherever it came from."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from xdmd.errors import InputError
from xdmd.io.readers.tables import words

#: The names of a vector's columns end so, as ParaView writes them.
COMPONENT = r":\d+$"


@dataclass(frozen=True)
class Table:
    #: For messages.
    title: str
    #: Under distinct names, which are text. The index numbers the rows for messages.
    columns: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    #: The columns that came without a name.
    unnamed: Collection[str] = ()
    #: The columns that were the index of a DataFrame.
    levels: Sequence[str] = ()
    #: The lines above the values of a file.
    preamble: Sequence[str] = ()
    #: Set if they could be read in another way.
    doubt: str = ""
    row_word: str = "line"
    #: Whether U:0 and U:1 are one field. A DataFrame's results must have its own columns.
    has_vectors: bool = True

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, title: str) -> "Table":
        """The index leads the columns, unless it merely numbers the rows."""
        names = [str(label) for label in frame.columns]
        if len(set(names)) < len(names):
            repeated = frame.columns[pd.Index(names).duplicated()][0]
            raise InputError(f"the column {repeated!r} is repeated; rename it")
        columns = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(len(frame)))
        index, levels, unnamed = frame.index, [], []
        if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
            for number, label in enumerate(index.names):
                name = f"level_{number}" if label is None else str(label)
                while name in columns or name in levels:
                    name += "_"
                levels.append(name)
                if label is None:
                    unnamed.append(name)
            leading = {name: index.get_level_values(n) for n, name in enumerate(levels)}
            columns = pd.concat([pd.DataFrame(leading), columns], axis=1)
        return cls(
            title, columns.infer_objects(), {}, unnamed, levels, row_word="row", has_vectors=False
        )

    @cached_property
    def kinds(self) -> dict[str, str]:
        """numpy's letter for the type of each column."""
        return {name: dtype.kind for name, dtype in self.columns.dtypes.items()}

    def is_numeric(self, name: str) -> bool:
        return self.kinds[name] in "fiuc"

    def is_whole(self, name: str) -> bool:
        if self.kinds[name] == "f":
            return bool((self.columns[name].to_numpy(float, na_value=np.nan) % 1 == 0).all())
        return self.kinds[name] in "iu" and not self.columns[name].hasnans

    def is_spelled(self, name: str, form: str) -> bool:
        """Whether most of the column's first cells are text of that `form`, or print so."""
        if self.kinds[name] in "fiucbMm":
            return False
        cells = [str(cell).strip() for cell in self.columns[name].dropna().iloc[:50]]
        return 2 * sum(bool(re.fullmatch(form, cell)) for cell in cells) > len(cells)

    def values(self, names: Sequence[str]) -> np.ndarray:
        """Row by column, in the columns' own precision, with NaN for pandas' NA."""
        part = self.columns[names[0]] if len(names) == 1 else self.columns[list(names)]
        dtypes = [part.dtype] if len(names) == 1 else set(part.dtypes)
        dtype = np.result_type(np.float32, *(getattr(own, "numpy_dtype", own) for own in dtypes))
        return part.to_numpy(dtype, na_value=np.nan).reshape(len(part), len(names))

    def attrs(self, name: str) -> dict:
        return {"units": self.units[name]} if self.units.get(name, "").strip("-") else {}

    def where(self, row: int) -> str:
        """An entry of the columns' index, in words."""
        return f"{self.title}, {self.row_word} {row}"


@dataclass(frozen=True)
class Times:
    #: One for each row.
    values: pd.Index
    #: Those that the times are made of.
    columns: list[str]
    attrs: dict = field(default_factory=dict)

    @property
    def heading(self) -> str | None:
        """The column whose name suits the times as a whole, as "date" does and "year" does not."""
        first, *others = self.columns
        in_parts = len(others) > 1 or (others and words.PARTS["year"][0].fullmatch(first))
        return None if in_parts else first
