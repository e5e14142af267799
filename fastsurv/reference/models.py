"""A Cox or Fine-Gray model, fitted by plain Newton steps on a dense matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsurv._types import Array
from fastsurv.reference.covariate_matrix import Covariate
from fastsurv.reference.data import Data
from fastsurv.reference.partial_likelihood import Evaluated, Stratum


class Model:
    """``died`` marks the events that count. With rivals, the other events are those."""

    def __init__(
        self, data: Data, covariates: list[Covariate], offset: Array, died: Array, kind: str
    ) -> None:
        self.data, self.covariates, self.offset, self.kind = data, covariates, offset, kind
        self.x = np.hstack(
            [np.zeros((died.size, 0)), *(own.columns(own.cells) for own in covariates)]
        )
        self.term = np.repeat(
            np.arange(len(covariates)), [len(own.names) for own in covariates]
        ).astype(int)
        self.strata = [
            Stratum(data, rows, died, kind == "efron", kind == "rivals")
            for rows in data.split_rows(data.stratum)
        ]
        self.is_robust = data.weights_vary or data.is_dependent or kind == "rivals"
        self.beta = np.zeros(self.x.shape[1])
        self.null = self.fitted = self.at(self.beta)
        self.free = self._identified()
        with np.errstate(all="ignore"):
            self._climb()

    def at(self, beta: Array, x: Array | None = None) -> list[Evaluated]:
        predictor = self.x.astype(np.longdouble) @ beta + self.offset
        return [Evaluated(own, self.x if x is None else x, predictor) for own in self.strata]

    def _identified(self) -> Array:
        """In order, the columns that vary within risk sets beyond what earlier ones explain."""
        left, gross = total(self.null, Evaluated.information), total(self.null, Evaluated.gross)
        self.null_information, kept = left.copy(), []
        for j in range(len(left)):
            if left[j, j] > 1e-11 * gross[j]:
                kept.append(j)
                left = left - np.outer(left[j], left[j]) / left[j, j]
        return np.array(kept, int)

    def inverse_of(self, information: Array) -> Array:
        own, out = np.ix_(self.free, self.free), np.zeros(information.shape)
        size = np.sqrt(self.null_information.diagonal()[self.free])
        values, vectors = np.linalg.eigh(information[own] / np.outer(size, size))
        out[own] = (vectors / np.maximum(values, 1e-17)) @ vectors.T / np.outer(size, size)
        return out

    def _climb(self) -> None:
        """It is unbounded if the likelihood stops rising while the steps are still long."""
        reach, before = np.abs(self.x - np.median(self.x, axis=0)).max(axis=0), np.inf
        for _ in range(300):
            self.information, score = (
                total(self.fitted, Evaluated.information),
                total(self.fitted, Evaluated.score),
            )
            self.inverse = self.inverse_of(self.information)
            self.step = step = self.inverse @ score
            size, gain = (np.abs(step) * reach).max(initial=0), step @ score
            self.is_bounded = size < 1e-3
            if size < 1e-12 or (gain < 1e-11 and gain > before / 20):
                return
            step, before = step / max(1, size / max(5, (np.abs(self.beta) * reach).max())), gain
            for _ in range(40):
                trial = self.at(self.beta + step)
                if np.isfinite(loglik(trial)) and (
                    loglik(trial) >= loglik(self.fitted) or size < 1e-3
                ):
                    break
                step = step / 2
            else:
                return
            self.beta, self.fitted = self.beta + step, trial

    def per_record(self, each: list[Evaluated], values: Callable[[Evaluated], Array]) -> Array:
        found = np.concatenate(list(map(values, each)))
        return found[np.argsort(np.concatenate([own.rows for own in self.strata]))]

    def units(self, influence: Array) -> Array:
        """A row for each owner or record, whose products add up to the robust covariance."""
        data = self.data
        if data.owner is None:
            return influence * np.sqrt(data.q)[:, None]
        found = np.zeros((data.owner.max() + 1, influence.shape[1]))
        np.add.at(found, data.owner, influence * data.w[:, None])
        return found

    def sandwich(self, influence: Array) -> Array:
        found, apart = self.units(influence), self.data.q @ influence**2
        found *= (found**2).sum(axis=0) > 1e-20 * apart
        return found.T @ found

    def scores(self) -> Array:
        return self.per_record(self.fitted, Evaluated.residuals)

    @property
    def noise(self) -> float:
        """The relative error that round-off may leave: more where a fit is ill-conditioned.

        The engine's information may be that of one tiny step before its estimate.
        """
        gross = np.maximum(total(self.fitted, Evaluated.gross), self.null_information.diagonal())
        worst = (self.inverse.diagonal() * gross).max(initial=1)
        return self.data.rtol + 5e-7 + 1e-13 * worst


def total(each: list[Evaluated], values: Callable[[Evaluated], Array]) -> Any:
    return sum(map(values, each))


def loglik(each: list[Evaluated]) -> Any:
    return sum(own.loglik for own in each)
