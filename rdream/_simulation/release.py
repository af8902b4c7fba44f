"""Which rdream is running, judged by its source, so that nobody has to mark a change."""

import ast
import functools
import sys
from contextlib import suppress
from pathlib import Path

from rdream._simulation.provenance import digest

PACKAGE = Path(__file__).parents[1]


def version() -> str:
    """From the package itself, since an editable install's metadata can lag behind."""
    return str(sys.modules["rdream"].__version__)


def source_digest(compendium: bool = False) -> str:
    """A digest of the package's code, without its comments, docstrings, layout and line ends.

    The files may change while a process runs, and it may then hold either form of each. So the
    digest covers them as they were at import and as they are now, which is usually the same.
    """
    files = {
        (name, _meaning(source))
        for name, source in (*_AT_IMPORT, *_sources())
        if compendium or name[0] != "compendium"
    }
    return digest(version(), *sorted(files))[:16]


def _sources() -> list[tuple[tuple[str, ...], bytes]]:
    """Each module's name, in parts, and its text. An editor's stray copies are no modules."""
    found = []
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).with_suffix("").parts
        if all(map(str.isidentifier, name)):
            with suppress(OSError):
                found.append((name, path.read_bytes()))
    return found


@functools.cache
def _meaning(source: bytes) -> str:
    try:
        return digest(_outline(ast.parse(source)))
    except (SyntaxError, ValueError):  # it is being edited
        return digest(source)


def _outline(node: object) -> object:
    """A syntax tree without docstrings, or the empty fields that differ between Pythons."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = [(k, _outline(v)) for k, v in ast.iter_fields(node) if v not in (None, [])]
        return type(node).__name__, fields
    return node


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)


_AT_IMPORT = _sources()
