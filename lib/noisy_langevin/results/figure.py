"""The figure of a fit, with D1, D2, the potential and any baseline; and that of a comparison."""

import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.plotting import COLOURS, legend, panels
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from scipy.special import logsumexp

from ..physics.laws import potential
from .estimate import Estimate
from .numbers import unit
from .quoting import root_of
from .result import Result

_POINTS, _POINTS_PER_TURN = 300, 24
_SHORT, _LONGEST = 10, 24  # characters of a name that fit beside its symbol, and on a line alone
_NO_POTENTIAL = "No potential: the fitted model diverges, and x never settles."
_NEGATIVE = "$D_2 < 0$: the model lets no $x$ go there"
_MANY_PARTS = 60  # beyond which their bars would hide the dots
_COMPARED = {  # each column's name on an axis, and its powers of length and time
    "centre": ("centre", 1, 0),
    "rate": ("restoring rate", 0, -1),
    "diffusion": ("diffusion $D_2$", 2, -1),
    "sigma": (r"noise $\sigma$", 1, 0),
}
_WITH_INERTIA = {
    "frequency": ("angular frequency", 0, -1),
    "rate": (r"friction $\gamma$", 0, -1),
    "diffusion": ("diffusion $D_2$", 2, -3),
    "sigma": _COMPARED["sigma"],
}


def label(fit: Result, symbol: str, length: int = 1, time: int = 0, named: bool = False) -> str:
    """An axis label in the unit of x^length t^time. If `named`, the column's name joins it."""
    name, its_unit = _literal(fit.source.get("column") or ""), _literal(unit(fit, length, time))
    text = f"{symbol} ({its_unit})" if its_unit else symbol
    if not named or name in ("", "x"):
        return text
    name = "column y" if name == "y" else name  # which is not the y of the model
    return f"{name}, {text}" if len(name + its_unit) <= _SHORT else f"{name}\n{text}"


def _literal(text: str) -> str:
    """A user's text, safe from being read as mathematics; empty if the font cannot draw it."""
    font = get_font(findfont(FontProperties()))
    if not all(font.get_char_index(ord(character)) for character in text):
        return ""
    short = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
    return short.replace("$", r"\$")


def panels_for(given: Any, mosaic: Any, height: float, **options: Any) -> tuple[Figure, list]:
    """New panels, unless the user has `given` axes for them."""
    if given is None:
        return panels(mosaic, height, **options)
    axes, count = list(np.ravel(given)), len({name for row in mosaic for name in row} - {";"})
    if len(axes) != count or not all(isinstance(panel, Axes) for panel in axes):
        raise ValueError(f"This fit draws {count} panels, so give {count} matplotlib axes.")
    return axes[0].figure, axes


def three_panels(
    estimate: Estimate, fit: Result, given: Any, **options: Any
) -> tuple[Figure, list]:
    """Any baseline is drawn in a fourth."""
    if not estimate.model.baseline:
        return panels_for(given, "abc", 2.3, **options)
    figure, (*axes, lowest) = panels_for(given, "abc;ddd", 4)
    _draw_baseline(lowest, estimate, fit)
    return figure, axes


def plot_fit(estimate: Estimate, fit: Result, given: Any = None) -> Figure:
    (low, high), (figure, axes) = estimate.span(), three_panels(estimate, fit, given, sharex=True)
    columns = curves_of(fit)
    x = columns["x"]
    for panel, name in zip(axes, ("D1", "D2", "potential"), strict=True):
        if name != "potential":
            panel.axhline(0, color="0.6", linewidth=0.5)
        if name in columns:
            draw_band(panel, x, *(columns[name + end] for end in ("", "_low", "_high")))
    if "potential" in columns:
        # n samples show nothing above a height of about log n, and the wells would look flat.
        top = min(axes[2].get_ylim()[1], np.log(fit.n))
        axes[2].set_ylim(max(axes[2].get_ylim()[0], -top / 20), top)
    else:
        text = textwrap.fill(_NO_POTENTIAL, 30)
        axes[2].text(0.06, 0.5, text, transform=axes[2].transAxes, va="center", fontsize="small")
        axes[2].set_yticks([])
    if (negative := columns["D2"] < 0).any():
        style: dict[str, Any] = {"color": "0.85", "linewidth": 0, "zorder": 0, "label": _NEGATIVE}
        for panel in axes:
            panel.fill_between(x, 0, 1, negative, transform=panel.get_xaxis_transform(), **style)
    names = label(fit, "drift $D_1(x)$", 1, -1), label(fit, "diffusion $D_2(x)$", 2, -1)
    for panel, name in zip(axes, (*names, r"potential $-\ln p(x)$"), strict=True):
        panel.set(xlabel=label(fit, "$x$", named=True), ylabel=name, xlim=(low, high))
    if given is None:
        legend(figure, *axes)
    return figure


def curves_of(fit: Any) -> dict[str, Array]:
    """Columns for a table: x, then each fitted function with the two ends of its 95% band."""
    estimate, model = fit._estimate, fit.model
    x = np.linspace(estimate.span()[0], estimate.span()[1], _POINTS)
    names = ("force", "friction") if hasattr(model, "force") else ("D1", "D2")
    curves = [model._value(name, x) for name in estimate.coordinates.curves]
    pairs = dict(zip(names, zip(curves, estimate.stderr_at(x), strict=False), strict=True))
    if len(model.noise_growth):
        squares = estimate.with_error(lambda nearby: nearby.noise_at(x) ** 2)
        pairs["sigma"] = np.vectorize(root_of)(*squares)
    if "D1" in pairs:
        with suppress(ValueError):
            pairs["potential"] = _potential_with_error(estimate, x)
    columns = {"x": x}
    for name, (curve, error) in pairs.items():
        columns |= {
            name: curve,
            f"{name}_low": curve - Z95 * error,
            f"{name}_high": curve + Z95 * error,
        }
    return columns


def draw_band(panel: Any, x: Array, curve: Array, low: Array, high: Array) -> None:
    panel.plot(x, curve, color=COLOURS[0], label="fit")
    panel.fill_between(x, low, high, color=COLOURS[0], alpha=0.25, linewidth=0, label="95% band")


def _draw_baseline(panel: Any, estimate: Any, fit: Result) -> None:
    form: Any = estimate.model.baseline
    panel.set(ylabel=label(fit, "baseline $m$"), xmargin=0)
    if form.covariates:  # which are known at the samples only
        panel.plot(np.concatenate(form.samples), color=COLOURS[0], linewidth=0.5)
        panel.set_xlabel("sample")
        return
    turns = np.ptp(form.span) / min(form.periods, default=np.inf)
    t = np.linspace(form.span[0], form.span[1], int(min(_POINTS + _POINTS_PER_TURN * turns, fit.n)))

    def centred(model: Any) -> Array:
        return model.baseline(t) - model.baseline(t).mean()

    error = estimate.with_error(centred)[1]
    draw_band(panel, t - t[0], form(t), form(t) - Z95 * error, form(t) + Z95 * error)
    panel.set_xlabel(label(fit, "$t$ from the first sample", length=0, time=1))


def plot_comparison(table: Any, fit: Result) -> Figure:
    """A table of `compare_windows`, `compare_tracks` or `compare_steps`, with 95% bars."""
    figure, axes = panels("ab;cd", 3.8, sharex=True)
    kind = table.columns[0]
    places = np.arange(len(table)) if kind == "track" else table[kind].to_numpy()
    if getattr(table[kind].dtype, "tz", None):  # the axis shows the local time
        places = table[kind].dt.tz_localize(None).to_numpy()
    many = len(table) > _MANY_PARTS
    dots = {"color": COLOURS[0], "markersize": 1.5 if many else 3, "markeredgewidth": 0}
    lines = {"color": COLOURS[0], "linewidth": 0.6, "alpha": 0.2 if many else 1}
    shown = _WITH_INERTIA if "frequency" in table else _COMPARED
    for panel, (name, words) in zip(axes, shown.items(), strict=True):
        values, bars = table[name], Z95 * table[f"{name}_error"].fillna(0)
        panel.set_ylabel(label(fit, *words))
        if not values.count():
            panel.text(0.5, 0.5, "not fitted", transform=panel.transAxes, ha="center")
            panel.set_yticks([])
            continue
        panel.plot(places, values, "o", **dots)
        (low, high), room = panel.get_ylim(), 2 * bars.median()
        least = 0 if name in ("diffusion", "sigma") else None
        panel.vlines(places, (values - bars).clip(least), values + bars, **lines)
        bottom, top = panel.get_ylim()  # a hopeless error must not flatten the rest
        panel.set_ylim(max(bottom, low - room), min(top, high + room))
    name = _mark_parts(axes[0], kind, places, fit)
    for panel in axes:
        if panel.get_subplotspec().is_last_row():
            panel.set_xlabel(name)
    return figure


def _mark_parts(panel: Any, kind: str, places: Any, fit: Result) -> str:
    """Set the ticks of the horizontal axis, and give its label."""
    if kind == "every":
        panel.set_xscale("log", base=2)
        panel.set_xticks(places, map(str, places))
        panel.minorticks_off()
        return "step (samples)"
    if kind == "track":
        panel.locator_params(axis="x", integer=True)
        return "track, counted from 0"
    if places.dtype.kind != "M":
        return label(fit, "middle of the window, $t$", length=0, time=1)
    dates = AutoDateLocator(minticks=3, maxticks=7)
    panel.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    return "middle of the window"


def _potential_with_error(estimate: Estimate, x: Array) -> tuple[Array, Array]:
    """To first order, which keeps the ratio of D1 to D2 as well measured as it is.

    A potential has a free constant, so every model is given the same probability of the range.
    """

    def normalised(model: Any) -> Array:
        heights = potential(model, x, needs_minimum=False)
        return heights + logsumexp(-heights)

    with np.errstate(invalid="ignore"):  # beyond a root of D2
        heights, errors = estimate.with_error(normalised)
        return heights - heights.min(), errors
