"""The most that any test takes. Every reader checks it before it builds a design."""

from rdream._base import UntestableError

# The design is held as a dense matrix, and each step of a fit costs rows times columns squared.
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 1_000_000, 1_000, 30_000_000
MAX_RESAMPLES = 10_000_000  # a p-value to seven places, which is more than any use needs
MAX_COVARIATES = 50


def most_covariates(n: int) -> int:
    """The most numeric variables that the default test takes with n rows; see `check_size`."""
    return min(MAX_COVARIATES, 10 * MAX_ROWS // n)


def check_design(n: int, k: int, what: str = "The design has") -> None:
    """Refuse a design of `n` rows and at least `k` columns that is outside the limits."""
    if n > MAX_ROWS or k > MAX_COLUMNS or int(n) * k > MAX_CELLS:
        raise UntestableError(
            f"{what} {n:,} rows and at least {k:,} columns; the limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Test a random subsample; for a "
            "factor with many levels, take all the rows of a sample of its levels."
        )
