"""Sweeps over their expected curves: one with its deviation, or several before and after correction."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agent.messages.verdict import Verdict
from agent.messages.words import fault_words, local, percent, watts, weather
from agent.report.canvas import COLOURS, EXPECTED, FAINT, FITTED, INK, LOSS, encoded, styled
from agent.system.text import printable
from agent.views.explanation import Curves, ExplainedVerdict
from models.curves.curve import Curve
from models.diagnosis.corrector import Corrected
from models.types import Floats

_MOST_POINTS = 400  # of a measured curve; more than a picture resolves
_SMOOTH = 200  # points of a computed curve
_FEW_POINTS = 60  # below this, each is shown


def draw_current(axes: Axes, curves: Curves) -> None:
    _draw(axes, curves, None)
    axes.set_title("I-V curve: current (A)")


def draw_power(axes: Axes, curves: Curves, verdict: Verdict) -> None:
    peak = max(float(_height(curve, 1).max()) for curve in (curves.measured, curves.expected) if curve)
    scale = 1e-3 if peak >= 10_000 else 1.0
    _draw(axes, curves, scale)
    axes.set_title(f"P-V curve: power ({'W' if scale == 1 else 'kW'})")
    if curves.expected and verdict.faults and verdict.power_loss:
        _mark_loss(axes, _peak(curves.measured, scale), _peak(curves.expected, scale), verdict.power_loss)


def sweep_file(evidence: ExplainedVerdict, form: str) -> bytes:
    """Return one measurement's I-V and P-V curves under its verdict, as "png" or "svg"."""
    verdict, curves = evidence.verdict, evidence.curves
    found = " and ".join(map(fault_words, verdict.faults)) or verdict.outcome
    expected = f" of {watts(verdict.expected_power)} expected" if verdict.expected_power else ""
    facts = [
        local(verdict.time, seconds=True, zone=True) if verdict.time else None,
        weather(verdict),
        f"{watts(verdict.power)}{expected}" if verdict.measured else None,
    ]
    others = sorted({kind for fault in verdict.faults for kind in fault.alternatives})
    remark = verdict.detail or (f"It could also be {', '.join(others)}." if others else "")
    with styled():
        figure = Figure((9.6, 4.7))
        left, right = figure.subplots(
            1, 2, gridspec_kw={"left": 0.06, "right": 0.98, "bottom": 0.19, "top": 0.76, "wspace": 0.17}
        )
        for height, text, most, look in (
            (0.93, f"{verdict.array}: {found}", 85, {"size": 13, "weight": "bold"}),
            (0.88, "  ·  ".join(filter(None, facts)), 125, {"color": FAINT}),
            (0.835, remark, 125, {"color": FAINT}),
        ):
            line = printable(text)
            figure.text(0.06, height, textwrap.shorten(line, most) if len(line) > most else line, look)
        if curves:
            draw_current(left, curves)
            draw_power(right, curves, verdict)
            figure.legend(*left.get_legend_handles_labels(), loc="lower center", ncols=4)
        else:
            left.set_title("The measurement has no usable point.")
        return encoded(figure, form)


def correction_file(title: str, sweeps: Sequence[Corrected], healthy: Sequence[Curve], form: str) -> bytes:
    """Return the sweeps before and after correction, as "png" or "svg"."""
    width = 1.6 if len(sweeps) < 5 else 0.7
    layers = (
        ("measured", [each.measured for each in sweeps], COLOURS["inconclusive"], "-", width),
        ("corrected", [each.curve for each in sweeps], INK, "-", width),
        ("datasheet", healthy, EXPECTED, "--", 1.7),
    )
    with styled():
        figure = Figure((9.6, 4.4))
        left, right = figure.subplots(
            1, 2, gridspec_kw={"left": 0.06, "right": 0.98, "bottom": 0.2, "top": 0.83, "wspace": 0.17}
        )
        figure.text(0.06, 0.92, title, size=13, weight="bold")
        for label, curves, colour, dashes, thickness in layers:
            for number, curve in enumerate(curves):
                look = {"color": colour, "linestyle": dashes, "linewidth": thickness}
                left.plot(curve.voltage, curve.current, label=None if number else label, **look)
                right.plot(curve.voltage, curve.voltage * curve.current, **look)
        _finish(left, "I-V curve: current (A)")
        _finish(right, "P-V curve: power (W)")
        figure.legend(loc="lower center", ncols=3)
        return encoded(figure, form)


def _finish(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="voltage (V)")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)


def _draw(axes: Axes, curves: Curves, scale: float | None) -> None:
    """Draw current, or with a scale, power."""
    measured, expected, fitted = _thinned(curves.measured), curves.expected, curves.fitted
    count = len(measured.voltage)

    def plot(curve: Curve, label: str, linewidth: float = 1.7, **look: Any) -> None:
        axes.plot(curve.voltage, _height(curve, scale), label=label, linewidth=linewidth, **look)

    if count == 1:
        plot(measured, "measured", color=INK, marker="o", linestyle="", zorder=5, clip_on=False)
    else:
        marker = "o" if count < _FEW_POINTS else ""
        plot(measured, "measured", color=INK, marker=marker, markersize=2.8, zorder=4, clip_on=False)
    if expected:
        smooth = expected.resampled(_SMOOTH)
        plot(smooth, "expected", color=EXPECTED, linestyle="--")
        _mark_deviation(axes, measured, smooth, scale)
    if fitted:
        plot(fitted.resampled(_SMOOTH), "fitted fault", color=FITTED, linewidth=5, alpha=0.55)
    shown = [curve for curve in (measured, expected) if curve]
    volts = np.concatenate([curve.voltage for curve in shown])
    heights = np.concatenate([_height(curve, scale) for curve in shown])
    axes.set_xlim(min(volts.min(), 0), max(volts.max() * 1.04, 1e-3))
    axes.set_ylim(min(heights.min(), 0), max(heights.max() * 1.1, 1e-3))
    axes.locator_params(nbins=6)
    axes.set_xlabel("voltage (V)")


def _mark_deviation(axes: Axes, measured: Curve, expected: Curve, scale: float | None) -> None:
    if len(measured.voltage) == 1:
        best = int(_height(expected, 1).argmax())
        volts, height = expected.voltage[best], _height(expected, scale)[best]
        axes.plot(volts, height, "o", color=EXPECTED, markerfacecolor="white", zorder=4)
        gap = [volts, measured.voltage[0]], [height, _height(measured, scale)[0]]
        axes.plot(*gap, color=LOSS, alpha=0.3, linewidth=5, label="deviation")
        return
    volts = np.linspace(0, max(measured.voltage[-1], expected.voltage[-1]), _SMOOTH)
    low, high = (_height(Curve(volts, curve.current_at(volts)), scale) for curve in (measured, expected))
    axes.fill_between(volts, low, high, color=LOSS, alpha=0.16, linewidth=0, label="deviation")


def _mark_loss(axes: Axes, measured: tuple[float, float], expected: tuple[float, float], loss: float) -> None:
    """Dimension the two peaks at the left, where a P-V curve leaves room."""
    at = 0.07 * axes.get_xlim()[1]
    for (volts, height), colour in ((measured, INK), (expected, EXPECTED)):
        axes.plot([at / 2, volts], [height, height], ":", color=colour, linewidth=0.9)
        axes.plot(volts, height, "o", color=colour, markersize=5, zorder=6)
    axes.plot([at, at], [measured[1], expected[1]], color=LOSS, linewidth=2, marker="_", markersize=8)
    top = axes.get_ylim()[1]
    roomy = expected[1] - measured[1] > 0.1 * top
    height = (measured[1] + expected[1]) / 2 if roomy else min(measured[1], expected[1]) - 0.06 * top
    label = axes.text(
        1.4 * at, height, f"{percent(loss)} lost", color=LOSS, weight="bold", va="center", zorder=7
    )
    label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1})


def _height(curve: Curve, scale: float | None) -> Floats:
    return curve.current if scale is None else curve.voltage * curve.current * scale


def _peak(curve: Curve, scale: float) -> tuple[float, float]:
    heights = _height(curve, scale)
    return float(curve.voltage[heights.argmax()]), float(heights.max())


def _thinned(curve: Curve) -> Curve:
    count = len(curve.voltage)
    kept = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    return Curve(curve.voltage[kept], curve.current[kept])
