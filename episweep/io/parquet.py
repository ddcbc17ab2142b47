"""A Parquet file as CSV, so that the rules for any table hold for it.

arro3 reads it, not pyarrow: that is five times the size, and pandas loads it at every start once it is installed.
"""

import csv
import io
import json
import re
from pathlib import Path
from typing import IO, Any

from episweep.errors import InputError
from episweep.io.files import MAX_RATIO, may_unpack_to, too_large

MAGIC = b"PAR1"
MAX_TEXT = 4 << 30
_ROWS_AT_ONCE = 4096


def _plain(schema: Any) -> list[int]:
    """The columns that a cell can hold, so not lists or shapes. pandas' index goes first, as in its CSV."""
    from arro3.core import DataType

    saved = json.loads(schema.metadata.get(b"pandas", b"{}")).get("index_columns", [])
    odd = (DataType.is_nested, DataType.is_binary, DataType.is_large_binary, DataType.is_binary_view)
    plain = [k for k, kind in enumerate(schema.types) if not any(test(kind) for test in odd)]
    names = schema.names
    return sorted(plain, key=lambda k: names[k] not in saved)


def _write(path: Path, file: IO[bytes] | bytes) -> bytes:
    import arro3.io

    batches, content = arro3.io.read_parquet(file, batch_size=_ROWS_AT_ONCE), io.BytesIO()
    columns, names, header = _plain(batches.schema), batches.schema.names, io.StringIO()
    csv.writer(header).writerow(re.sub(r"^__index_level_\d+__$|[\r\n]", "", names[k]) for k in columns)
    content.write(header.getvalue().encode())
    for batch in batches:
        arro3.io.write_csv(batch.select(columns), content, header=False)
        if content.tell() > min(MAX_TEXT, may_unpack_to(path)):
            limit = f"{MAX_TEXT >> 30} GiB or {MAX_RATIO} times its size"
            raise too_large(path, f"as text it passes a Parquet file's limit of {limit}")
    return content.getvalue()


def as_csv(path: Path, file: IO[bytes] | bytes) -> bytes:
    try:
        return _write(path, file)
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs arro3-io. Run pip install arro3-io.") from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust, which a damaged file can cause, is no Exception.
        raise InputError(
            f"{path}: it is not a readable Parquet file ({error}). Copy or save it again."
        ) from None
