"""The paper's HIV analysis (Section 6): its cohort, contaminations and tests."""

from collections.abc import Iterator

import pandas as pd

import rdream
from rdream.compendium.outputs.figures import label

RESPONSE = "cd496"
COVARIATES = ["cd40", "cd420", "cd80", "cd820"]
# The artificial row that the paper adds to each subset, and how many copies of it.
ADDED = {
    "monotherapy": ((800, 168, 174, 605, 640), (3, 4, 5, 6)),
    "combined": ((400, 370, 373, 739, 606), (12, 15, 18, 21)),
}


def cohort(trial: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each step of the selection, in file order."""
    men = trial[(trial["gender"] == 1) & (trial["str2"] == 0)]
    followed = men[men[RESPONSE].notna()]
    arms = followed[[RESPONSE, *COVARIATES]]
    return {
        "men without earlier therapy": men,
        "with a count at 96 weeks": followed,
        "monotherapy": arms[followed["treat"] == 0].reset_index(drop=True),
        "combined": arms[followed["treat"] == 1].reset_index(drop=True),
    }


def cases(trial: pd.DataFrame) -> Iterator[tuple[tuple[str, str, int], pd.DataFrame]]:
    """The twelve data sets, each under its (subset, case, copies)."""
    subsets = cohort(trial)
    for subset, (row, counts) in ADDED.items():
        original = subsets[subset]
        yield (subset, "original", 0), original
        replaced = original.copy()
        replaced.loc[: round(0.05 * len(original)) - 1, RESPONSE] = 800
        yield (subset, "replaced", 0), replaced
        for count in counts:
            copies = pd.DataFrame([row] * count, columns=original.columns)
            yield (subset, "copies", count), pd.concat([original, copies], ignore_index=True)


def analyse(data: pd.DataFrame, method: str, seed: int = 0) -> rdream.LackOfFitResult:
    """Standardise the covariates, centre the response, and test a line with no intercept."""
    y, X = data[RESPONSE] - data[RESPONSE].mean(), data[COVARIATES]
    model = rdream.Linear(intercept=method == "calibrated")
    return rdream.lack_of_fit(y, (X - X.mean()) / X.std(), method=method, model=model, rng=seed)


def pvalues(trial: pd.DataFrame, methods: list[str], seed: int = 0) -> pd.DataFrame:
    rows = [
        (*key, method, analyse(data, method, seed).pvalue)
        for key, data in cases(trial)
        for method in methods
    ]
    return pd.DataFrame(rows, columns=["subset", "case", "copies", "method", "pvalue"])


def layout(table: pd.DataFrame, values: str) -> pd.DataFrame:
    """Table 3's layout, the subsets side by side, below the two cases that its text reports."""
    halves = {}
    for subset, rows in table.groupby("subset", sort=False):
        names = rows["case"].where(rows["copies"] == 0, rows["copies"].astype(str) + " copies")
        wide = rows.assign(data=names, method=rows["method"].map(label)).pivot_table(
            values, "data", "method", aggfunc="first", sort=False
        )
        halves[subset] = wide.reset_index()
    return pd.concat(halves, axis=1)
