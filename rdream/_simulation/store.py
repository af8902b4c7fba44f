"""Finished replications on disk. docs/store.md describes the format."""

import io
import json
import os
import re
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdream._simulation import release
from rdream._simulation.provenance import versions
from rdream._simulation.replication import FIELDS, Cell, Records, join

FORMAT = 2
LABELS = ("key", "seed", "scenario", "parameters", "method")  # in the header of every format


class NewerFormatError(ValueError):
    """The file is sound, but this release cannot read it."""


class DamagedError(ValueError):
    """The file has the name of a chunk, but not the content."""


@dataclass
class Version:
    """What one key holds: the results of one cell and test under one version of the code."""

    folder: Path
    header: dict[str, Any]
    files: list[Path]  # the sound chunks
    records: Records
    used: int  # see `last_used`


def save(folder: Path, cell: Cell, method: str, code: str, records: Records) -> None:
    """Write one chunk, all or nothing."""
    start, stop = int(records["rep"][0]), int(records["rep"][-1]) + 1
    labels = folder.name, cell.seed, cell.scenario.name, dict(cell.parameters), method
    header = {"format": FORMAT, **dict(zip(LABELS, labels, strict=True)), "code": code}
    header |= {"start": start, "stop": stop, "release": release.version(), "versions": versions()}
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        mark_used(folder)
    arrays = {name: records[name] for name in (*FIELDS, "data")}
    content = io.BytesIO()
    np.savez_compressed(content, allow_pickle=False, header=json.dumps(header), **arrays)
    # A chunk of this name is another run's, or one that we may not read.
    write_whole(folder / f"{start}-{stop}.npz", content.getvalue(), overwrite=False)


def write_whole(path: Path, content: bytes | str, overwrite: bool = True) -> None:
    """Write under another name and rename, so that no reader finds half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        if overwrite or not path.exists():
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def mark_used(folder: Path) -> None:
    with suppress(OSError):
        (folder / "used").write_text(str(time.time_ns()))


def last_used(folder: Path) -> int:
    """When a key last became the current one, in nanoseconds since 1970; 0 if that is unknown."""
    with suppress(OSError, ValueError):
        return int((folder / "used").read_text())
    return 0


def load(folders: Iterable[Path], skip: Callable[[Path, Exception], None]) -> Iterator[Version]:
    """Each folder's sound chunks, joined. Every other path goes to `skip`, with the reason."""
    for folder in sorted(folders):
        chunks, used = {}, last_used(folder)
        for path in sorted(folder.glob("*")) or [folder]:
            try:
                if path.name != "used" or not used:
                    header, chunks[path] = _read_chunk(path)
            except (OSError, ValueError) as error:
                skip(path, error)
        if chunks:
            yield Version(folder, header, list(chunks), join(list(chunks.values())), used)


def entries(store: str | os.PathLike[str]) -> list[Path]:
    if found := list(Path(store).expanduser().glob("*")):
        return found
    raise ValueError(f"No saved results in {store}.")


def warn_skipped(path: Path, error: Exception) -> None:
    warnings.warn(f"Skipping {path}, which cannot be read: {error}", stacklevel=2)


def warn_of_lost_results(path: Path, error: Exception) -> None:
    """For readers of results, to whom a stray file that holds none does not matter."""
    if isinstance(error, NewerFormatError):
        raise error
    if path.suffix == ".npz" or not os.access(path, os.R_OK):
        warn_skipped(path, error)


def read_store(store: str | os.PathLike[str]) -> pd.DataFrame:
    """Read every replication in a store, whichever code or release computed it.

    A damaged chunk is skipped with a warning.

    Returns
    -------
    DataFrame
        The columns of `replicate` and every parameter, plus ``seed`` and ``key``. A key
        stands for one cell and method under one version of the code. A parameter that is
        itself called ``key`` gets the column ``key_``, with a warning.
    """
    stored = list(load(entries(store), warn_of_lost_results))
    if not stored:
        raise ValueError(f"No saved results in {store}.")
    names = {name for version in stored for name in version.header["parameters"]}
    column = "key"  # the only column whose name a scenario does not reserve
    while column in names:
        column += "_"
    if column != "key":
        warnings.warn(f"The parameter 'key' is in the column {column!r}.", stacklevel=2)
    frames = []
    for version in stored:
        header = version.header
        labels = {name: header[name] for name in ("key", "seed", "scenario")}
        labels |= {column if k == "key" else k: v for k, v in header["parameters"].items()}
        results = {name: version.records[name] for name in ("rep", *FIELDS)}
        frames.append(pd.DataFrame({**labels, "method": header["method"], **results}))
    return pd.concat(frames, ignore_index=True)


def _read_chunk(path: Path) -> tuple[dict[str, Any], Records]:
    if not re.fullmatch(r"\d+-\d+\.npz", path.name):
        raise ValueError("it is damaged, or is not a chunk of results")
    content = io.BytesIO(path.read_bytes())
    try:
        with np.load(content, allow_pickle=False) as archive:  # the zip checks each member's CRC
            header = json.loads(archive["header"].item())
            if header["format"] > FORMAT:
                raise NewerFormatError(f"{path} has format {header['format']}; upgrade rdream.")
            records = {name: archive[name] for name in FIELDS}
            records["rep"] = np.arange(header["start"], header["stop"])
            records["fault"] = np.zeros_like(records["rep"], dtype=bool)  # or it was not saved
            records["data"] = archive["data"] if header["format"] > 1 else 0 * records["rep"]
        if header["key"] != path.parent.name or not header.keys() >= set(LABELS):
            raise ValueError("its header does not describe this folder")
        if any(column.shape != records["rep"].shape for column in records.values()):
            raise ValueError("its arrays have the wrong length")
    except (NewerFormatError, MemoryError):
        raise
    except Exception as error:  # a broken archive can raise nearly anything
        raise DamagedError(f"it is damaged ({error})") from error
    return header, records
