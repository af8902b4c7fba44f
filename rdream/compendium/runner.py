"""Run one notebook through papermill, as the Makefile does.

The notebook writes into a staging folder. Its files, its executed copy and its stamp
appear only if it finishes.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import papermill
from traitlets.config import Config

from rdream.compendium import write_whole

FAILED = Path("build/failed")
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def run(source: Path, out: Path, executed: Path, parameters: dict[str, Any]) -> list[Path]:
    """Return the files written. A parameter that the notebook does not declare is left out."""
    with tempfile.TemporaryDirectory(prefix="rdream") as temporary:
        scratch = Path(temporary)
        stage, notebook = scratch / "stage", scratch / "notebook.ipynb"
        cells = jupytext.read(source).cells
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=METADATA), notebook)
        _register_kernel(scratch, {"RDREAM_NOTEBOOK": source.stem, "RDREAM_STAGE": str(stage)})
        declared = papermill.inspect_notebook(notebook)
        given = {"out": out.as_posix(), **parameters}
        try:
            finished = papermill.execute_notebook(
                notebook,
                notebook,
                {name: value for name, value in given.items() if name in declared},
                kernel_name="rdream",
                progress_bar=False,
                request_save_on_cell_execute=False,
                config=Config(KernelManager={"transport": "ipc", "ip": str(scratch / "socket")}),
            )
        except papermill.PapermillExecutionError:
            write_whole(FAILED / f"{source.stem}.ipynb", notebook.read_bytes())
            raise
        made = (path for path in sorted(stage.rglob("*")) if path.is_file())
        files = {out / path.relative_to(stage): path.read_bytes() for path in made}
    files[executed / f"{source.stem}.ipynb"] = _portable(finished).encode()
    for path, content in files.items():
        write_whole(path, content)
    return list(files)


def _register_kernel(scratch: Path, variables: dict[str, str]) -> None:
    """A private kernel of this Python, whatever kernels and IPython settings the user has."""
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    options = [
        "--IPKernelApp.capture_fd_output=False",  # lets progress reach the terminal
        "--log-level=CRITICAL",  # this and the next hide the kernel's shutdown chatter
        "--IPKernelApp.exec_lines=__import__('logging').getLogger('asyncio').disabled = True",
    ]
    spec = {"argv": [*launch, *options], "display_name": "rdream", "language": "python"}
    write_whole(scratch / "kernels" / "rdream" / "kernel.json", json.dumps(spec))
    os.environ.update(variables, JUPYTER_PATH=str(scratch), IPYTHONDIR=str(scratch))
    # The kernel ends joblib's idle workers itself; joblib tidies up after them, but complains.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")


def _portable(notebook: Any) -> str:
    """Without times, paths and random ids, so that a rerun changes the file only for cause."""
    notebook.metadata = METADATA
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
    return str(nbformat.writes(notebook)) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    for name in ("--out", "--executed", "--stamp"):
        parser.add_argument(name, type=Path, required=True)
    for name in ("--reps", "--seed", "--jobs"):
        parser.add_argument(name, type=int, default=argparse.SUPPRESS)
    parser.add_argument("--store", default=argparse.SUPPRESS)
    parser.add_argument("--no-hiv", dest="hiv_rerun", action="store_false")
    options = vars(parser.parse_args())
    source, out, executed, stamp = map(options.pop, ("source", "out", "executed", "stamp"))

    print(f"Running {source}", flush=True)
    start = time.monotonic()
    try:
        files = run(source, out, executed, options)
    except papermill.PapermillExecutionError as error:
        sys.exit(f"{error}\n{source} failed and wrote nothing. See {FAILED / source.stem}.ipynb.")
    plain = (path for path in map(str, files) if re.fullmatch(r"[\w./-]+", path))
    write_whole(stamp, " ".join(plain))  # the outputs that make can watch
    print(f"Finished {source} in {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
