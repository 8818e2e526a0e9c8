"""Reasons not to trust a fit that hold for every method."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from langevin_paper.findings import Finding, check_search, check_time_scale
from langevin_paper.series import Series

from .estimate import Estimate
from .findings import advice

CHECKING = ContextVar("whether a fit is tested for misfits", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """For fits whose findings nobody reads. The tests often take longer than the fit."""
    token = CHECKING.set(False)
    try:
        yield
    finally:
        CHECKING.reset(token)


def check_estimate(
    series: Series, estimate: Estimate, converged: bool, misfits: list[Finding]
) -> Iterator[Finding]:
    """The findings of a fit, with the method's own `misfits` among them."""
    limits, model = [], estimate.model
    if not model.period:
        time_scale = check_time_scale(series, model, estimate.covariance, estimate.slopes)
        limits = list(map(_with_advice, time_scale))
    return check_search(series, converged, misfits, limits)


def _with_advice(finding: Finding) -> Finding:
    if finding.kind != "random walk":
        return finding
    free = {"drift_degree": 0}
    text = (
        f"{finding.text} If x wanders freely, try {advice(free)}. If it is bound, record for "
        "more relaxation times, fit a --trend, or give an angle its --period."
    )
    return Finding(finding.kind, text, free)
