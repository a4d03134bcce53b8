"""What estimators and selectors ask of a model, and the losses that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

Array = NDArray[Any]
Draws = dict[str, Array]
"""Parameter values with the draw first: ``coef`` (draw, p), ``intercept`` (draw,) and any more."""

SEQUENTIAL_LOSSES = ("r-log", "i-log", "r-square", "i-square")
PREDICTIVE_LOSSES = ("log", "square")
_BLOCK_SIZE = 2**20  # Entries in one (draw, row) array.


@dataclass(frozen=True)
class Data:
    """Validated rows in float64. Weights are positive; with ``trials``, y counts successes."""

    X: Array
    y: Array
    weights: Array
    offset: Array
    trials: Array

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice | Array) -> "Data":
        return Data(*(getattr(self, field.name)[rows] for field in fields(self)))

    def blocks(self, draws: Draws) -> Iterator["Data"]:
        """Split the rows so that a (draw, row) array stays small."""
        size = max(1, _BLOCK_SIZE // len(draws["coef"]))
        return (self[first : first + size] for first in range(0, len(self), size))

    def linear_predictor(self, draws: Draws) -> Array:
        """Return intercept + x'coef + offset, shaped (draw, row)."""
        return draws["coef"] @ self.X.T + draws["intercept"][:, None] + self.offset


class Likelihood(Protocol):
    """The law of y given x and the parameters. Results are (draw, row) and ignore weights."""

    def log_density(self, draws: Draws, data: Data) -> Array:
        """Return the untempered log density of each y, constants included."""

    def mean(self, draws: Draws, data: Data) -> Array:
        """Return the expected y."""

    def distribution(self, draws: Draws, data: Data) -> Any:
        """Return the law of y as a frozen ``scipy.stats`` distribution."""

    def maximum_likelihood_scores(self, data: Data) -> tuple[Array, Array]:
        """Fit ``data.X`` (full rank, any intercept included) by weighted maximum likelihood.

        Returns, per row and unweighted, the derivative of the log density in the linear predictor
        and that derivative's variance under the fitted model.
        """


class Model(Protocol):
    """A likelihood and a fully resolved prior. It holds no data."""

    @property
    def likelihood(self) -> Likelihood:
        """The law of y given x and the parameters."""

    def sample(
        self, data: Data, eta: float, n_warmup: int, n_draws: int, rng: np.random.Generator
    ) -> Draws:
        """Run one chain on prior x likelihood^(eta x weight)."""

    def prefix_losses(
        self, data: Data, eta: float, loss: str, start: int, effort: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Score each row from ``start`` on by the tempered posterior of the rows before it.

        Returns the losses, each times its row's weight, and the Monte Carlo standard error of
        their sum. ``effort`` multiplies the number of draws.
        """

    def working_memory(self, data: Data) -> float:
        """Return roughly the bytes that one chain or one sequential pass needs."""


def posterior_mean(draws: Draws) -> Draws:
    """Return the mean of the draws, as a single draw."""
    return {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}


def row_losses(likelihood: Likelihood, draws: Draws, data: Data, loss: str) -> Array:
    """Return each row's loss under the posterior that ``draws`` represent, times its weight.

    R-losses average the loss over the draws, I-losses plug in the mean parameter, and ``"log"``
    and ``"square"`` score the predictive distribution and its mean.
    """
    if loss.startswith("i-"):
        draws = posterior_mean(draws)

    def score(block: Data) -> Array:
        if loss == "log":
            log_density = likelihood.log_density(draws, block)
            return np.log(len(log_density)) - logsumexp(log_density, axis=0)
        if loss == "square":
            return (block.y - likelihood.mean(draws, block).mean(axis=0)) ** 2
        if loss.endswith("log"):
            return -likelihood.log_density(draws, block).mean(axis=0)
        return ((block.y - likelihood.mean(draws, block)) ** 2).mean(axis=0)

    return data.weights * np.concatenate([score(block) for block in data.blocks(draws)])
