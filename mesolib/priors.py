"""Prior distributions of single parameters, in the parameters' own units.

Give them to `fit` by field or by entry: `priors={"w": Normal(0, 2), "c[E]": Gamma(4, 2)}`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from scipy.special import betaln

from mesolib.support import checks

_LN10 = math.log(10)


@dataclass(frozen=True)
class Prior(ABC):
    """A distribution over the open interval `support`."""

    support: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def __post_init__(self) -> None:
        for field in fields(self):
            check = checks.finite if field.name == "mean" else checks.positive
            name = f"{type(self).__name__}'s {field.name}"
            object.__setattr__(self, field.name, check(name, getattr(self, field.name)))

    @abstractmethod
    def log_density(self, value: float) -> float:
        """The logarithm of the density at `value`, which must lie within the support."""

    @abstractmethod
    def slope(self, value: float) -> float:
        """The derivative of `log_density`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> float:
        """One random value."""

    def __str__(self) -> str:
        arguments = ", ".join(f"{getattr(self, field.name):.4g}" for field in fields(self))
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True)
class Normal(Prior):
    """Normal with this mean and standard deviation. On a positive parameter it is cut at 0."""

    mean: float
    sd: float
    support = (-math.inf, math.inf)

    def log_density(self, value: float) -> float:
        z = (value - self.mean) / self.sd
        return -z * z / 2 - math.log(self.sd * math.sqrt(2 * math.pi))

    def slope(self, value: float) -> float:
        return (self.mean - value) / self.sd**2

    def draw(self, rng: np.random.Generator) -> float:
        return rng.normal(self.mean, self.sd)


@dataclass(frozen=True)
class Log10Normal(Prior):
    """log10 of the value is normal with this mean and standard deviation."""

    mean: float
    sd: float

    def log_density(self, value: float) -> float:
        z = (math.log10(value) - self.mean) / self.sd
        return -z * z / 2 - math.log(value * _LN10 * self.sd * math.sqrt(2 * math.pi))

    def slope(self, value: float) -> float:
        return ((self.mean - math.log10(value)) / (self.sd**2 * _LN10) - 1) / value

    def draw(self, rng: np.random.Generator) -> float:
        return 10 ** rng.normal(self.mean, self.sd)


@dataclass(frozen=True)
class Gamma(Prior):
    """Gamma, with the mean shape · scale."""

    shape: float
    scale: float

    def log_density(self, value: float) -> float:
        ratio = value / self.scale
        return self.shape * math.log(ratio) - ratio - math.log(value) - math.lgamma(self.shape)

    def slope(self, value: float) -> float:
        return (self.shape - 1) / value - 1 / self.scale

    def draw(self, rng: np.random.Generator) -> float:
        return rng.gamma(self.shape, self.scale)


@dataclass(frozen=True)
class Beta(Prior):
    """Beta, for a connection probability. With b > 1 the mode stays below 1."""

    a: float
    b: float
    support = (0.0, 1.0)

    def log_density(self, value: float) -> float:
        kernel = (self.a - 1) * math.log(value) + (self.b - 1) * math.log1p(-value)
        return kernel - float(betaln(self.a, self.b))

    def slope(self, value: float) -> float:
        return (self.a - 1) / value - (self.b - 1) / (1 - value)

    def draw(self, rng: np.random.Generator) -> float:
        return rng.beta(self.a, self.b)
