"""A chain or net of a finished run, as arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pysharpe.errors import Fault, suggestion
from pysharpe.evaluation.expressions import consult
from pysharpe.evaluation.scope import MODEL
from pysharpe.interpreter.session import Session
from pysharpe.lazy import lazy
from pysharpe.models.stochastic import Stochastic
from pysharpe.syntax import tree
from pysharpe.values import Floats, Value

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StateSpace:
    """From `Run.chain`. Every array is a new copy, in the order of `states`."""

    def __init__(self, session: Session, name: str, arguments: Sequence[float]) -> None:
        if not isinstance(name, str):
            raise TypeError(f"the model's name must be text, not {type(name).__name__}")
        numbers = tuple(tree.Number(0, float(each)) for each in arguments)
        self._session, self._name = session, name
        self._subject = tree.Measure(0, "chain", None, name, (), numbers)
        with session.guarded():
            if (model := session.scope.shared.get(MODEL + name)) is None:
                raise Fault(f"there is no model '{name}'", hint=suggestion(name, session.scope.names(MODEL)))
            if not isinstance(model, Stochastic):
                raise model.fault(f"{model.describe()} is not a chain or a Petri net, so it has no states")
            if not all(math.isfinite(each.value) for each in numbers):
                raise Fault(f"an argument of '{name}' is not finite")
        self._size: int = self._ask("show_stateprobs")

    def __repr__(self) -> str:
        return f"<StateSpace {self._name}: {self._size} states>"

    def _ask(self, method: str, time: Value | None = None) -> Any:
        with self._session.guarded():
            return consult(self._subject, self._session.scope.isolated(), method, time)

    @lazy
    def states(self) -> tuple[str, ...]:
        """The names, as `stateprobs` prints them."""
        return tuple(self._ask("state_names"))

    @property
    def generator(self) -> csr_array:
        """The rate from each row's state to each column's, with a diagonal that makes the rows sum to 0."""
        from scipy.sparse import csr_array

        return csr_array(self._ask("generator"), copy=True)

    @property
    def initial(self) -> Floats:
        """The probabilities at time 0."""
        return np.array(self._ask("initial"))

    def probabilities(self, t: ArrayLike | None = None) -> Floats:
        """In the long run, or at t. An array of times gives a row for each."""
        if t is None:
            return np.array(self._ask("state_probabilities"))
        times = np.asarray(t, float)
        if not np.isfinite(times).all():
            raise Fault("the time is not finite", hint="leave it out for the long run").error(self._session.deck.file)
        rows = [self._ask("state_probabilities", time) for time in times.ravel().tolist()]
        return np.array(rows).reshape(*times.shape, self._size)
