"""Find, read and verify the ACTG 175 trial table, which the project may not redistribute."""

import codecs
import csv
import hashlib
import os
import re
import sys
import time
from pathlib import Path

import pandas as pd

from rdream.compendium import project_root, write_whole

COMMIT = "9fa954e262daa0dd8d078d8a843537467f7603df"
URL = f"https://raw.githubusercontent.com/cran/speff2trial/{COMMIT}/data/ACTG175.txt"
FILE_SHA256 = "7b52e6b3701a1f24090ef0388f1c148d5286450f97276d9c8fbe611ce0c76779"
ROWS = 2139
COLUMNS = ["gender", "str2", "treat", "cd496", "cd40", "cd420", "cd80", "cd820"]
COLUMNS_SHA256 = "1eea9d1b80429904cb01c2e70c8362dcd8cfb8bed25618f27cadf714658cd61c"
BUSY = {429, 500, 502, 503, 504}  # HTTP statuses that are worth another try
PAUSES = (1, 2, 4)  # seconds before each further try
MISSING = {"", "NA", "N/A", "#N/A", "NAN", "NULL", "."}


class TrialMissingError(FileNotFoundError):
    """There is no copy, and none could be downloaded."""


def load_trial(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The columns in use, from `path`, $ACTG175, data/raw/, ../shared/data/ or a download."""
    if named := path or os.environ.get("ACTG175"):
        file = project_root() / Path(named).expanduser()
        if not file.is_file():
            raise ValueError(f"ACTG175 names {named}, which is not a file.")
        return read_trial(file)
    raw = project_root() / "data" / "raw"
    for folder in (raw, project_root().parent / "shared" / "data"):
        for file in sorted(folder.glob("*")):
            if file.name.lower() in ("actg175.txt", "actg175.csv", "actg175.tsv"):
                return read_trial(file)
    return read_trial(download(raw, os.environ.get("ACTG175_URL", URL)))


def download(folder: Path, url: str) -> Path:
    """Whatever goes wrong, the table is then missing, as it is with no network."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    fetch = pooch.HTTPDownloader(timeout=15)
    for pause in (*PAUSES, None):
        try:
            return Path(pooch.retrieve(url, FILE_SHA256, "ACTG175.txt", folder, downloader=fetch))
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            why = f"failed ({f'HTTP status {status}' if status else type(error).__name__})"
            if status not in BUSY or pause is None:
                break
            time.sleep(pause)
        except ValueError:
            why = "gave something else (wrong checksum), such as a network's login page"
            break
    raise TrialMissingError(
        f"The HIV results were NOT rerun: there is no copy of the ACTG 175 table, and the download "
        f"{why}.\nGet {URL}\nthen put it in data/raw/ or run: make ACTG175=path/to/ACTG175.txt"
    )


def read_trial(path: Path) -> pd.DataFrame:
    """Read the original text, or a CSV from R or a spreadsheet, and verify its values."""
    try:
        cells = _parse(path.read_bytes())
        if len(cells) != ROWS:
            raise ValueError(f"it has {len(cells)} rows, not {ROWS}; is it cut off or filtered?")
        # "1,062" is 1062 in one country and 1.062 in another. The digest knows which is meant.
        for decimal in ".,":
            table = cells.map(_number, decimal=decimal)
            if _digest(table) == COLUMNS_SHA256:
                return table
        raise ValueError(f"the values or the row order of {', '.join(COLUMNS)} differ.")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is not the ACTG 175 table: {error}") from error


def _digest(table: pd.DataFrame) -> str:
    return hashlib.sha256(table.fillna(-1).to_numpy("<f8").tobytes()).hexdigest()


def _parse(content: bytes) -> pd.DataFrame:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    first = next((i for i, line in enumerate(lines) if "cd496" in line.lower()), None)
    if first is None:
        raise ValueError("it has no column cd496 (the copy in the UCI repository lacks it).")
    separator = next((mark for mark in "\t;,|" if mark in lines[first]), " ")
    if separator == " ":
        lines = [line.strip() for line in lines]
    rows = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    header, *body = ([cell.strip() for cell in row] for row in rows if "".join(row).strip())
    header = [name.lower() for name in header]
    if body and len(body[0]) == len(header) + 1:  # R's write.table has no title for row names
        header.insert(0, "")
    if absent := [name for name in COLUMNS if name not in header]:
        raise ValueError(f"it has no column {absent[0]}.")
    width = max(i for i, name in enumerate(header) if name) + 1
    if short := [number for number, row in enumerate(body, 1) if len(row) < width]:
        raise ValueError(f"row {short[0]} is incomplete; is the file cut off?")
    return pd.DataFrame(
        {name: [_numeral(row[header.index(name)], name) for row in body] for name in COLUMNS}
    )


def _numeral(cell: str, column: str) -> str:
    """Without the spaces and apostrophes that group digits; U+FFFD is one in another encoding."""
    numeral = re.sub(r"(?<=\d)[\s'’\ufffd](?=\d{3})", "", cell)
    if cell.upper() in MISSING:
        return "nan"
    if not re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", numeral):
        raise ValueError(f"column {column} holds the text {cell!r}.")
    return numeral


def _number(numeral: str, decimal: str) -> float:
    """Infinite if it cannot be read with this decimal mark, so that the digest differs."""
    try:
        return float(numeral.replace("," if decimal == "." else ".", "").replace(",", "."))
    except ValueError:
        return float("inf")


def main(status: Path) -> None:
    """For make: leave `status` empty, or holding why the table is missing. Fail on a wrong one."""
    try:
        load_trial()
        message = ""
    except TrialMissingError as error:
        message = f"{error}\n"
    except ValueError as error:
        sys.exit(str(error))
    if not status.exists() or status.read_text() != message:
        write_whole(status, message)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
