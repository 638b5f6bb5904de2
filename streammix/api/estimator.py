"""An estimator's arguments and state, in the form that scikit-learn expects."""

import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, Self

from streammix.config.model import Criterion, DwellName, Kind
from streammix.errors import ConfigError, ModelError
from streammix.models.model import Model
from streammix.results.summary import Summary
from streammix.wording import nearest, quoted


class NotFittedError(ModelError, AttributeError):
    """An AttributeError too, so that hasattr works on what a fit provides."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _not_fitted, self.args


def _not_fitted(message: str) -> NotFittedError:
    return _not_fitted_type()(message)


@cache
def _not_fitted_type() -> type[NotFittedError]:
    """It is scikit-learn's too, where that is installed. That is slow to load, so only now."""
    try:
        from sklearn import exceptions
    except ImportError:
        return NotFittedError
    return type(
        "NotFittedError", (NotFittedError, exceptions.NotFittedError), {"__module__": __name__}
    )


class Estimator:
    _fitted: tuple[Model, Summary] | None = None

    def __init__(
        self,
        clusters: int | str | Sequence[int] = "auto",
        *,
        kind: Kind | Literal["auto"] = "auto",
        dwell: DwellName | Literal["auto"] = "exponential",
        exit: bool = False,
        criterion: Criterion = "bic",
        starts: int = 50,
        seed: int = 0,
        session: str | Sequence[str] | None = None,
        state: str | None = None,
        time: str | None = None,
        dwell_column: str | None = None,
        label: str | None = None,
        user: str | Sequence[str] | None = None,
        attributes: str | Sequence[str] | Mapping[str, Any] | None = None,
        weight: str | None = None,
        per: Literal["session", "user"] = "session",
        covariates: str | Sequence[str] | None = None,
        settings: Mapping[str, Any] | None = None,
        order: int | Literal["auto"] | None = None,
        shrinkage: float | Literal["auto"] | None = None,
        recommended: bool = False,
    ) -> None:
        self.clusters, self.kind, self.dwell, self.exit = clusters, kind, dwell, exit
        self.criterion, self.starts, self.seed = criterion, starts, seed
        self.session, self.state, self.time = session, state, time
        self.user, self.attributes, self.weight = user, attributes, weight
        self.per, self.covariates = per, covariates
        self.dwell_column, self.label, self.settings = dwell_column, label, settings
        self.order, self.shrinkage, self.recommended = order, shrinkage, recommended

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in _DEFAULTS}

    def set_params(self, **params: Any) -> Self:
        """Change arguments. Column names apply at once, and the rest at the next fit."""
        for name in params:
            if name not in _DEFAULTS:
                guess = nearest(name, _DEFAULTS)
                cure = f"Did you mean {guess}?" if guess else f"It has {', '.join(_DEFAULTS)}."
                raise ConfigError(f"{type(self).__name__} has no argument {quoted(name)}. {cure}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(_DEFAULTS[name])
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags  # Only scikit-learn calls this.

        return Tags(estimator_type="density_estimator", target_tags=TargetTags(required=False))

    @property
    def _model(self) -> Model:
        return self._require_fit()[0]

    @property
    def _summary(self) -> Summary:
        return self._require_fit()[1]

    def _require_fit(self) -> tuple[Model, Summary]:
        if self._fitted is None:
            raise _not_fitted(
                f"This {type(self).__name__} is not fitted yet. Call fit, or load a model."
            )
        return self._fitted


_DEFAULTS = {name: each.default for name, each in inspect.signature(Estimator).parameters.items()}
