"""Which code is running: package versions, and the user's source files."""

import functools
import hashlib
import importlib.metadata
import site
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_first_seen: dict[str, tuple[object, str | None]] = {}  # by module: its spec, its file's digest


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


@functools.cache
def versions(*more: str) -> dict[str, str]:
    """For the record only: these versions do not decide whether a result is reused."""
    found = {"python": "{}.{}".format(*sys.version_info)}
    for name in ("rdream", "numpy", "scipy", "numba", *more):
        with suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def source_on_disk(name: str) -> str | None:
    """The digest of a loaded module's file, if that is rdream's or the user's own."""
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or name.endswith("main__"):
        return None
    if file.startswith(INSTALLED) and name.partition(".")[0] != "rdream":
        return None
    try:
        return digest(Path(file).read_bytes().replace(b"\r\n", b"\n"))
    except OSError:
        return None


def loaded_sources() -> dict[str, str]:
    """Those digests as they were when this process first looked, after an import or a reload."""
    for name, module in list(sys.modules.items()):
        known = _first_seen.get(name)
        if known is None or known[1]:
            spec = getattr(module, "__dict__", {}).get("__spec__")
            if known is None or known[0] is not spec:
                _first_seen[name] = spec, source_on_disk(name)
    return {name: found for name, (_, found) in list(_first_seen.items()) if found}
