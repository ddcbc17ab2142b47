import gzip
import json
from pathlib import Path

import arro3.core
import arro3.io
import numpy as np
import pytest
from arro3.core import Array, DataType
from numpy.testing import assert_array_equal

from episweep import InputError
from episweep.io import labelled
from episweep.io.files import Conventions, Folder
from episweep.io.table import TextTable


def saved(columns, metadata=None, **options):
    table = arro3.core.Table.from_pydict(columns, metadata=metadata)
    arro3.io.write_parquet(table, "t.parquet", **options)
    return Path("t.parquet")


def texts(*cells):
    return Array(list(cells), DataType.string())


@pytest.mark.parametrize("compression", ["snappy", "zstd(1)", "gzip(6)", "gzipped whole"])
def test_each_type_of_column(compression):
    seconds = Array([1_580_000_000, 1_580_100_000], DataType.int64())
    columns = {
        "code": texts("01001", "NA"),
        "name": texts('a, "b"\nc', "武汉").cast(DataType.dictionary(DataType.int32(), DataType.string())),
        "n": Array([1.234, None], DataType.float64()),
        "shape": Array([b"\0" * 999, b"\xff"], DataType.binary()),
        "day": Array([18287, 18288], DataType.int32()).cast(DataType.date32()),
        "stamp": seconds.cast(DataType.timestamp("s")).cast(DataType.timestamp("us")),
        "zoned": seconds.cast(DataType.timestamp("s", tz="UTC")).cast(
            DataType.timestamp("ms", tz="Etc/GMT+5")
        ),
    }
    path = saved(columns, compression=compression.replace("gzipped whole", "uncompressed"))
    if compression == "gzipped whole":
        path.write_bytes(gzip.compress(path.read_bytes()))
    table = TextTable(Folder(Path()).need("t"), Conventions(decimal=","), ["code"])
    assert table.texts("code").tolist() == ["01001", "NA"]
    assert table.texts("name").tolist() == ['a, "b"\nc', "武汉"]
    assert_array_equal(table.numbers("n", blanks=True), [1.234, np.nan])
    assert [table.days(name).tolist() for name in ("day", "stamp", "zoned")] == [[18287, 18288]] * 2 + [
        [18286, 18287]
    ]
    assert not table.notices
    with pytest.raises(InputError, match=r"t.parquet, row 2: n is missing"):
        table.numbers("n")
    with pytest.raises(InputError, match=r"t.parquet: the header has no column people"):
        TextTable(path, Conventions(), ["people"])


def test_a_matrix_as_pandas_saves_it():
    columns = {"a": np.array([1.0, 2]), "b": np.array([3.0, 4]), "__index_level_0__": texts("b", "a")}
    path = saved(columns, {"pandas": json.dumps({"index_columns": ["__index_level_0__"]})})
    found = labelled.read(path, Conventions(), ["p", "p"], {"p": ["a", "b"]}, None, None, 99)
    assert found.values.tolist() == [[2, 4], [1, 3]]


def test_a_damaged_file_is_refused():
    whole = saved({"n": np.arange(50.0), "code": texts(*"ab" * 25)}).read_bytes()
    Path("t.parquet").write_bytes(whole[:-20])
    with pytest.raises(InputError, match="not a readable Parquet file"):
        TextTable(Path("t.parquet"), Conventions(), ["n"])


def test_a_small_file_of_vast_text_is_refused():
    words = texts("x" * 10_000).cast(DataType.dictionary(DataType.int32(), DataType.string()))
    path = saved({"n": arro3.core.ChunkedArray([words] * 8000)})
    with pytest.raises(InputError, match="as text it passes"):
        TextTable(path, Conventions(), ["n"])
