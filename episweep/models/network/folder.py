"""Finding a network: in a data folder, in the cache, or by generating the synthetic one."""

import hashlib
from pathlib import Path

from episweep.io.files import Folder, reading
from episweep.io.networks.network import Network, cached
from episweep.models.network import synthetic


def _content(path: Path | None) -> str:
    if path is None:
        return "absent"
    with reading(path), path.open("rb") as file:
        return f"{path.name} {hashlib.file_digest(file, 'sha256').hexdigest()}"


def load(folder: Folder | None) -> Network:
    if folder is None:
        return cached("synthetic", synthetic.generate)
    files = folder.need("cities"), folder.need("flows"), folder.find("schedule")

    def read() -> Network:
        from episweep.io.networks.tables import read_network  # A cached network needs no pandas.

        return read_network(*files, folder.conventions)

    return cached(repr([folder.conventions, *map(_content, files)]), read)
