"""Imports run one way, as docs/contributing.md draws them."""

import re

import pytest

from rdream.compendium import project_root

PACKAGE = project_root() / "rdream"
LAYERS = [
    ["_base", "_progress"],
    ["_models"],
    ["_inputs"],
    ["parts"],
    ["_published", "_calibrated"],
    ["_report"],
    ["_methods"],
    ["_api"],
    ["_simulation"],
    ["scenarios"],
    ["__init__"],
    ["compendium"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: p.stem)
def test_a_file_imports_only_from_earlier_layers(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    used = re.findall(r"^\s*from rdream(?:\.| import )(\w+)", path.read_text("utf-8"), re.M)
    layers = {name if name in DEPTH else "__init__" for name in used} - {own}
    assert [name for name in layers if DEPTH[name] >= DEPTH[own]] == []


def test_the_top_of_the_package_stays_small():
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 8
