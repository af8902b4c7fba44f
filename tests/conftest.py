import os

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

from rdream.compendium import project_root, trial

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def root():
    return project_root()


@pytest.fixture(scope="session")
def trial_file(root):
    """A local copy of the HIV table. The tests never download it."""
    folders = (root / "data" / "raw", root.parent / "shared" / "data")
    named = [root / os.path.expanduser(name) for name in [os.environ.get("ACTG175")] if name]
    for path in named + [f / f"ACTG175.{suffix}" for f in folders for suffix in ("txt", "csv")]:
        if path.is_file():
            return path.resolve()
    pytest.skip(f"No copy of the HIV table; put {trial.URL} in data/raw/.")


@pytest.fixture
def sample():
    """A mildly curved mean in three correlated covariates, with two outliers."""
    rng = np.random.default_rng(7)
    X = rng.normal(size=(120, 3)) @ [[1, 0.5, 0], [0, 1, 0.3], [0, 0, 2]]
    y = 1 + X[:, 0] - X[:, 1] + 0.1 * X[:, 0] ** 2 + rng.normal(size=120)
    y[[5, 17]] += 30
    return y, X
