"""Numbers that are the same in every scenario, as a model declares them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Ints
from episweep.io import matching
from episweep.io.axes import axes_of
from episweep.ir.numbers import Numbers
from episweep.language import limits
from episweep.language.parameter import as_dims

DATE = "date"


class Contents(NamedTuple):
    """A table's numbers in the order of the model's labels. Only a table by date may hold NaN, for a blank."""

    numbers: Numbers
    days: Ints | None  # the date of each row, unless they are a day each from the first day
    notices: list[str]
    blank: Callable[[Sequence[int]], str]  # what is wrong with an entry that is NaN

    @classmethod
    def of(cls, values: Any, *rest: Any) -> "Contents":
        """From what `io.labelled` gives."""
        is_list = isinstance(values, list)
        return cls(Numbers(values if is_list or isinstance(values, np.ndarray) else [values], is_list), *rest)


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers along `dims`: an array, or a `scipy.sparse` matrix or a list of them.

    A Series, DataFrame or DataArray is matched by its labels and dates, as a file is.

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

    def contents(self, name: str, dims: Mapping[str, Sequence[Any]]) -> Contents:
        """Of the `values`, which messages call `name`. Raises ValueError."""
        axes = axes_of(self.dims, dims, self.dated)
        if matching.is_labelled(self.values):
            from episweep.io import labelled

            read = labelled.of_object(self.values, name, axes, self.column, self.fill, limits.TABLE_NUMBERS)
            return Contents.of(*read)
        shape = tuple(len(axis.labels) for axis in axes[self.dated :])
        numbers = self._numbers(matching.in_order(self.values, axes, by_number=True), shape)
        where = " in row {}" * self.dated
        return Contents(
            numbers, None, [], lambda index: f"{name}: it holds NaN{where.format(*index)}. Fill that in."
        )

    def _numbers(self, values: Any, shape: tuple[int, ...]) -> Numbers:
        """Their shape after any dates must be this."""
        stacked = isinstance(values, list | tuple) and any(hasattr(each, "tocsr") for each in values)
        if stacked or hasattr(values, "tocsr"):
            numbers = Numbers([_canonical(each) for each in (values if stacked else [values])], stacked)
            if len({matrix.shape for matrix in numbers.matrices}) > 1:
                raise ValueError("its matrices differ in shape. Give them one.")
        else:
            try:
                given = np.asarray(values)
                numbers = Numbers(np.array(given if given.size <= limits.TABLE_NUMBERS else 0, np.float64))
            except (TypeError, ValueError):
                raise ValueError("its values are not an array of numbers. Give one.") from None
            if given.size > limits.TABLE_NUMBERS:
                raise ValueError(
                    f"it has more than the limit of {limits.TABLE_NUMBERS:,} numbers. Make it sparse."
                )
        if numbers.shape[self.dated :] != shape or len(numbers.shape) != len(self.dims) or 0 in numbers.shape:
            wanted = ", ".join(
                f"{dim}: {n}" for dim, n in zip(self.dims, ("any",) * self.dated + shape, strict=True)
            )
            raise ValueError(
                f"its values have the shape {numbers.shape}, not ({wanted}). Give one for each label."
            )
        if any(np.isnan(matrix.data).any() for matrix in numbers.matrices):
            raise ValueError("it holds NaN. Fill that in.")
        return numbers


def _canonical(matrix: Any) -> Any:
    from scipy import sparse

    kind = sparse.csc_array if getattr(matrix, "format", "") == "csc" else sparse.csr_array
    canonical = kind(matrix, dtype=np.float64)
    if not canonical.has_canonical_format:
        canonical = canonical.copy()
        canonical.sum_duplicates()
    return canonical
