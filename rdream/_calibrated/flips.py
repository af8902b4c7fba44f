"""The sums over rows that steps 5 and 6 need, in the data and with the scores' signs flipped.

The notation is that of docs/calibrated.md. A (f, n) holds all features of all shapes, Q (k, n)
the model's basis and W the scores' weights. Rows are taken in blocks, so memory stays flat.
"""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rdream._base import Array, Rows
from rdream._calibrated.features import Family, Features
from rdream._calibrated.regression import LEAST_ROOM, solve
from rdream._calibrated.scores import NullFit
from rdream._progress import tracked

Single = NDArray[np.float32]  # the flips are twice as fast in it, and need no more digits

BLOCK = 2000  # rows at a time; with the most features allowed, a block takes 100 MB
# Flipped scores are divided by (1 - leverage) to this power. One half restores their variance,
# but flips of a few rows are bounded, which then makes the test conservative for large p / n.
UNSHRINK = 0.45
# Row b holds the eight signs that the bits of the byte b stand for.
SIGNS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32) * 2 - 1

# The C library hands the temporary arrays of each test back to the system, which costs a seventh of
# a simulation. Once it has seen a block as large as this freed, it keeps them for the next test.
np.empty(2**24, dtype=np.uint8)


class Moments(NamedTuple):
    """What the Bayes factors need of the data themselves."""

    observed: Array  # (f,): the sums U
    grams: list[Array]  # for each family, G as (shapes, features, features)
    flipped: Array  # (f,): the variance of each sum over the flips


class Sums:
    """The sums ``U = A R psi`` of one fit, where ``R = I - W Q' (Q W Q')^-1 Q`` is a refit.

    Parameters
    ----------
    features : Features
        Of the n rows that the fit used.
    fit : NullFit
    groups : ndarray of shape (n,), optional
        The rows' clusters, each of which must stand together.
    """

    def __init__(self, features: Features, fit: NullFit, groups: Rows | None) -> None:
        self.features, self.groups, self.pull = features, groups, fit.scores.pull
        self.basis = fit.basis[:, fit.used]
        self.roots = fit.roots[fit.used] / fit.roots[fit.used].max()
        k, n = self.basis.shape
        self.influence = solve(self.basis, self.pull, self.basis * self.pull)  # (Q W Q')^-1 Q W
        self.scores = fit.scores.values - (self.basis @ fit.scores.values) @ self.influence
        self.unshrunk = self._unshrunk()
        self.room = self.pull.sum() * (1 - k / n)  # the squared length that scores are scaled to

        self.blocks = [slice(start, min(start + BLOCK, n)) for start in range(0, n, BLOCK)]
        self.families = list(features.families(self.blocks[0]))
        first = self._stacked(self.families, self.blocks[0])
        self.absorbed, self.raw = np.zeros((len(first), k)), np.zeros(len(first))
        for rows, A in chain([(self.blocks[0], first)], self._later_blocks("projecting")):
            self.absorbed += A @ self.influence[:, rows].T
            self.raw += np.einsum("ij,ij->i", A, A)
        first -= self.absorbed @ self.basis[:, self.blocks[0]]
        self.first = first  # kept, since most samples have no other block

    def moments(self) -> Moments:
        """``U`` and ``G = A R W R' A'``, with the scores at their standard length."""
        observed, flipped = np.zeros((2, len(self.first)))
        grams: list[Array] = [np.zeros(1)] * len(self.families)
        carried: Array | float = 0.0
        for rows, left in self._left("summing"):
            observed += left @ self.scores[rows]
            shares, carried = self._by_cluster(left * self.unshrunk[rows], rows, carried)
            flipped += np.einsum("ij,ij->i", shares, shares)
            parts = zip(grams, self.split(left * np.sqrt(self.pull[rows])), strict=True)
            grams = [gram + part @ part.transpose(0, 2, 1) for gram, part in parts]
        variance = self.scores @ self.scores / self.room
        return Moments(observed / variance**0.5, grams, flipped / variance)

    def flipped(self, rng: Generator, count: int) -> Single:
        """``U`` for `count` flips, as (f, count). Each row or cluster gets a random sign.

        The flipped scores s are refitted and scaled like the data's. Their squared length after
        the refit is ``|s|^2 - 2 (Q s)' (P s) + (Q s)' P P' (Q s)``, where P is the influence.
        """
        sums: Single | None = None
        carried: Array | float = 0.0
        for rows, left in self._left("flipping signs"):
            stacked = np.vstack([left, self.basis[:, rows], self.influence[:, rows]], dtype="f4")
            stacked *= self.unshrunk[rows].astype("f4")
            shares, carried = self._by_cluster(stacked, rows, carried)
            found: Any = shares @ _signs(rng, shares.shape[1], count)
            sums = found if sums is None else sums + found
        assert sums is not None
        k = len(self.basis)
        sums, fitted, pulled = sums[: -2 * k], sums[-2 * k : -k], sums[-k:]
        change = (fitted * (self.influence @ self.influence.T @ fitted - 2 * pulled)).sum(axis=0)
        before = self.unshrunk @ self.unshrunk
        lengths = np.maximum(before + change, 1e-9 * before)  # rounding can make one negative
        sums *= np.sqrt(self.room / lengths).astype(np.float32)
        return sums

    def split(self, stacked: NDArray[np.floating]) -> Iterator[NDArray[np.floating]]:
        """From (f, anything) to (shapes, features, anything) for each family."""
        start = 0
        for shapes, width, _ in (family.values.shape for family in self.families):
            yield stacked[start : start + shapes * width].reshape(shapes, width, -1)
            start += shapes * width

    def _left(self, step: str) -> Iterator[tuple[slice, Array]]:
        """Each block of rows, with its columns of ``A R``: the features less the model."""
        yield self.blocks[0], self.first
        for rows, A in self._later_blocks(step):
            yield rows, A - self.absorbed @ self.basis[:, rows]

    def _later_blocks(self, step: str) -> Iterator[tuple[slice, Array]]:
        """Each block of rows after the first, with its columns of A."""
        for rows in tracked(self.blocks[1:], f"{step} in blocks of rows"):
            yield rows, self._stacked(list(self.features.families(rows)), rows)

    def _stacked(self, families: list[Family], rows: slice) -> Array:
        A = np.vstack([family.values.reshape(-1, rows.stop - rows.start) for family in families])
        A *= self.roots[rows]
        return A

    def _by_cluster(
        self, shares: Array, rows: slice, carried: Array | float
    ) -> tuple[Array, Array | float]:
        """Add up the columns of `shares` (f, rows) within each cluster that ends in this block.

        The sum of a cluster that goes on is returned apart, to be `carried` into the next block.
        """
        if self.groups is None:
            return shares, 0.0
        starts = np.flatnonzero(np.diff(self.groups[rows], prepend=-1))
        sums = np.add.reduceat(shares, starts, axis=1)
        sums[:, 0] += carried
        if rows.stop < len(self.groups) and self.groups[rows.stop] == self.groups[rows.stop - 1]:
            return sums[:, :-1], sums[:, -1]
        return sums, 0.0

    def _unshrunk(self) -> Array:
        """The scores (n,) as they were before the fit shrank them.

        A row's is divided by ``R_ii^0.45``. A cluster's are multiplied by ``(I - H)^(-1/2)``, where
        H is its block of the hat matrix, as in Bell and McCaffrey's CR2 covariance.
        """
        if self.groups is None:
            room = 1 - np.einsum("ij,ij->j", self.basis, self.influence)
            return np.asarray(self.scores / np.maximum(room, LEAST_ROOM) ** UNSHRINK)
        whole, scores = np.linalg.qr((self.basis * np.sqrt(self.pull)).T)[0], self.scores.copy()
        for start, stop in pairwise(np.flatnonzero(np.diff(self.groups, prepend=-1, append=-1))):
            axes, lengths, _ = np.linalg.svd(whole[start:stop], full_matrices=False)
            rooms = 1 - lengths**2
            gains = np.where(rooms > LEAST_ROOM, rooms, 1) ** -0.5
            scores[start:stop] += axes @ ((gains - 1) * (scores[start:stop] @ axes))
        return scores


def _signs(rng: Generator, rows: int, columns: int) -> Single:
    """A (rows, columns) matrix of independent signs, eight from each random byte."""
    width = -(-columns // 8)
    drawn = rng.integers(0, 256, (rows, width), dtype=np.uint8)
    return SIGNS.take(drawn, axis=0).reshape(rows, 8 * width)[:, :columns]
