"""Opening a saved fit of any kind."""

from pathlib import Path
from typing import Any

from .. import inertia, multivariate
from ..results.fit import Fit
from ..results.result import kind_of, saved_fit

_KINDS: dict[str, Any] = {"": Fit, "inertia": inertia.Fit, "multivariate": multivariate.Fit}


def load_fit(path: str | Path) -> Any:
    """Read what `fit.save` or `noisy-langevin fit --json` wrote, for any kind of fit."""
    with saved_fit(path) as record:
        return _KINDS[kind_of(record["format"])]._read(record)
