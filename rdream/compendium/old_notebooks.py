"""What only the notebooks of releases 0.1.0 and 0.2.0 need. Today's code uses none of it.

Those releases kept every module directly in `rdream.compendium`. `OldPaths` makes such an
import, say of ``rdream.compendium.figures``, load the module from the folder that holds it now.
"""

import importlib
import sys
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FOLDERS = {
    "running": ("kernel", "runner"),
    "outputs": ("figures", "latex", "notebook", "tables"),
    "paper": ("choices", "estimates", "experiments", "hiv", "printed", "theory", "trial"),
    "our_designs": ("designs", "random_designs", "rivals"),
}
MOVED = {
    f"rdream.compendium.{module}": f"rdream.compendium.{folder}.{module}"
    for folder, modules in FOLDERS.items()
    for module in modules
}

# The names that an old module had and today's has dropped, as {"theory": {"name": object}}.
RETIRED: dict[str, dict[str, Any]] = {}


class OldPaths(MetaPathFinder, InspectLoader):
    """An import hook for the paths in `MOVED`. It loads a module only when that is imported."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=name) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Hand over today's module itself, or a copy of it that also has the retired names."""
        today = importlib.import_module(MOVED[module.__name__])
        if retired := RETIRED.get(module.__name__.rpartition(".")[2]):
            vars(module).update(vars(today) | vars(module) | retired)
        else:
            sys.modules[module.__name__] = today

    def get_source(self, name: str) -> str:
        """The program that ``python -m`` runs for an old path."""
        return f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__')"
