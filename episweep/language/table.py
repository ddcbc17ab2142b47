"""Numbers that are the same in every scenario, as a model declares them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from episweep.language import limits
from episweep.language.numbers import Numbers
from episweep.language.parameter import as_dims

DATE = "date"


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers along `dims`: an array, or a `scipy.sparse` matrix or a list of them.

    A data folder's `file`, by default of the table's name, replaces `values`. In a long table the numbers are in
    `column`, or in the only column that is no dimension. An entry that the file lacks is `fill`, or is refused.
    If the first dimension is "date", functions see that day's row.
    """

    dims: Any  # a name, or several
    values: Any = None
    _: KW_ONLY
    file: str | None = None
    column: str | None = None
    fill: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", as_dims(self.dims))

    @property
    def dated(self) -> bool:
        return bool(self.dims[:1] == (DATE,))

    @property
    def is_mask(self) -> bool:
        first = self.values
        while isinstance(first, list | tuple) and first:
            first = first[0]
        return isinstance(first, bool) or getattr(first, "dtype", None) == np.dtype(bool)

    def in_order(self, dims: Mapping[str, Sequence[Any]]) -> "Table":
        """Where pandas has the dimension's own labels along an axis, they decide its order."""
        values = self.values
        for k, (axis, dim) in enumerate(zip(getattr(values, "axes", ()), self.dims, strict=False)):
            places = {str(label): place for place, label in enumerate(axis)}
            labels = [str(label) for label in dims.get(dim, ())]
            if len(axis) == len(labels) and places.keys() == set(labels):
                values = values.take([places[label] for label in labels], axis=k)
        return replace(self, values=values)

    def numbers(self, shape: tuple[int, ...]) -> Numbers:
        """The `values`, whose shape after any dates must be this. Raises ValueError."""
        stacked = isinstance(self.values, list | tuple) and any(
            hasattr(each, "tocsr") for each in self.values
        )
        if stacked or hasattr(self.values, "tocsr"):
            found = Numbers(
                [_canonical(each) for each in (self.values if stacked else [self.values])], stacked
            )
            if len({matrix.shape for matrix in found.matrices}) > 1:
                raise ValueError("its matrices differ in shape. Give them one.")
        else:
            try:
                given = np.asarray(self.values)
                found = Numbers(np.array(given if given.size <= limits.TABLE_NUMBERS else 0, np.float64))
            except (TypeError, ValueError):
                raise ValueError("its values are not an array of numbers. Give one.") from None
            if given.size > limits.TABLE_NUMBERS:
                raise ValueError(
                    f"it has more than the limit of {limits.TABLE_NUMBERS:,} numbers. Make it sparse."
                )
        if found.shape[self.dated :] != shape or len(found.shape) != len(self.dims) or 0 in found.shape:
            wanted = ", ".join(
                f"{dim}: {n}" for dim, n in zip(self.dims, ("any",) * self.dated + shape, strict=True)
            )
            raise ValueError(
                f"its values have the shape {found.shape}, not ({wanted}). Give one for each label."
            )
        if any(np.isnan(each).any() for each in [m.data for m in found.matrices] or [found.dense()]):
            raise ValueError("it holds NaN. Fill that in.")
        return found


def _canonical(matrix: Any) -> Any:
    from scipy import sparse

    kind = sparse.csc_array if getattr(matrix, "format", "") == "csc" else sparse.csr_array
    found = kind(matrix, dtype=np.float64)
    if not found.has_canonical_format:
        found = found.copy()
        found.sum_duplicates()
    return found
