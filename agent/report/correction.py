"""Sweeps before and after their correction, over the datasheet's curve."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agent.report.canvas import COLOURS, EXPECTED, INK, encoded, styled
from models.curves.curve import Curve
from models.diagnosis.corrector import Corrected


def correction_file(title: str, sweeps: Sequence[Corrected], healthy: Sequence[Curve], form: str) -> bytes:
    """Return a picture that stands alone, as "png" or "svg"."""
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
