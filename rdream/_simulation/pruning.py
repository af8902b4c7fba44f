"""List what a store holds, and remove what later results have superseded."""

import os
from contextlib import suppress

import pandas as pd

from rdream._simulation.replication import Records, differ, identity, take
from rdream._simulation.store import LABELS, Version, entries, load, warn_skipped


def list_store(store: str | os.PathLike[str]) -> pd.DataFrame:
    """A row for each key of a store: one cell and method under one version of the code.

    A damaged or foreign file is skipped with a warning.

    Returns
    -------
    DataFrame
        ``key``, ``seed``, ``scenario``, ``parameters``, ``method``, ``reps``, ``bytes``,
        ``format`` and ``superseded``. A key is superseded if a later run of the same seed,
        scenario name, parameters and method label gave other results, or holds all of its
        results. Replications that failed count for neither.
    """
    return _table(list(load(entries(store), warn_skipped)))


def prune_store(store: str | os.PathLike[str], *, dry_run: bool = False) -> pd.DataFrame:
    """Delete the keys that `list_store` marks as superseded, and return their rows.

    With `dry_run`, return the same rows and delete nothing. A damaged or foreign file is
    skipped with a warning, and is never deleted.
    """
    stored = list(load(entries(store), warn_skipped))
    table = _table(stored)
    for version, superseded in zip(stored, table["superseded"], strict=True):
        if superseded and not dry_run:
            for path in version.files:
                path.unlink(missing_ok=True)
            if version.used:  # a file of that name which holds no time is not ours
                (version.folder / "used").unlink(missing_ok=True)
            with suppress(OSError):  # it holds files that we skipped
                version.folder.rmdir()
    return table.loc[table["superseded"]].reset_index(drop=True)


def _table(stored: list[Version]) -> pd.DataFrame:
    current = {}  # for each cell and method, the latest version that has any p-value
    for version in sorted(stored, key=lambda version: version.used):
        if _successes(version)["rep"].size:
            current[_cell_and_method(version)] = version
    rows = []
    for version in stored:
        header, new = version.header, current.get(_cell_and_method(version), version)
        amounts = len(version.records["rep"]), sum(path.stat().st_size for path in version.files)
        labels = [header[name] for name in LABELS]
        rows.append([*labels, *amounts, header["format"], _supersedes(new, version)])
    return pd.DataFrame(rows, columns=[*LABELS, "reps", "bytes", "format", "superseded"])


def _supersedes(new: Version, old: Version) -> bool:
    """Whether deleting `old` loses nothing that today's code would compute.

    Another key is no proof of other code: an upgrade or another processor also starts one. So
    the results themselves must differ by more than rounding, or else all be kept in `new`.
    """
    # Format 1 has no times, and is older than any other. Elsewhere a lost time proves nothing.
    if old.used >= new.used or (not old.used and old.header["format"] > 1):
        return False
    kept, lost = _successes(new), _successes(old)
    return set(lost["rep"]) <= set(kept["rep"]) or differ(kept, lost, exact=False)


def _successes(version: Version) -> Records:
    return take(version.records, version.records["failure"] == "")


def _cell_and_method(version: Version) -> tuple[str, str]:
    header = version.header
    return identity(header["seed"], header["scenario"], header["parameters"]), header["method"]
