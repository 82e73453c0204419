"""A survey's pictures: all the curves over each other, and each bad string among its sisters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agent.report.canvas import COLOURS, EXPECTED, INK, Picture, encoded, picture, styled
from agent.sources.verdicts import SurveyRow
from agent.system.text import printable
from agent.views.diagnoses import sum_up
from models.curves.curve import Curve
from models.diagnosis.survey import ISC, VOC, StringSweep
from models.physics.array import healthy_curve

_MOST_CARDS = 24  # strings with a picture of their own
MOST_CURVES = 600  # in the picture of all; the worst come first
_LOW = INK  # the colour of a string that stands out without a named fault
_MOST_SISTERS = 24  # in one picture
_POINTS = 80  # of each curve; enough for a step, and hundreds of curves stay small


@dataclass(frozen=True)
class SurveyPictures:
    overlay: Picture
    outcomes: Sequence[str]  # that it shows
    cards: Sequence[tuple[SurveyRow, Picture]]


def survey_pictures(rows: Sequence[SurveyRow]) -> SurveyPictures:
    bad = [row for row in rows if row.stands_out and row.sweep.curve]
    # The worst of each kind has a picture, however many of another kind cost more.
    firsts = {outcome(row): row.sweep.name for row in reversed(bad)}.values()
    chosen = sorted(bad, key=lambda row: row.sweep.name not in firsts)[:_MOST_CARDS]
    worst = sorted(chosen, key=lambda row: row.rank)
    return SurveyPictures(
        picture(partial(_draw_all, rows=rows), "The curves of all strings, over each other", wide=True),
        list(dict.fromkeys(map(outcome, rows[:MOST_CURVES]))),
        [
            (row, picture(partial(_draw_among_sisters, row=row), f"{row.sweep.name} among its sisters"))
            for row in worst
        ],
    )


def survey_file(rows: Sequence[SurveyRow], form: str) -> bytes:
    """Return the picture of all the curves, to stand alone as "png" or "svg"."""
    with styled():
        figure = Figure((9.6, 5.4))
        axes = figure.add_axes((0.06, 0.1, 0.7, 0.76))
        figure.text(0.06, 0.94, sum_up(rows), size=13, weight="bold")
        _draw_all(axes, rows)
        named = [row for row in rows if row.stands_out][:8]
        kinds = [(each, _colour(each)) for each in dict.fromkeys(map(outcome, rows[:MOST_CURVES]))]
        figure.legend(
            [Line2D([], [], color=colour, linewidth=2) for _, colour in kinds],
            [kind for kind, _ in kinds],
            loc="upper left",
            bbox_to_anchor=(0.77, 0.88),
        )
        lines = [printable(row.sweep.name)[-24:] for row in named]
        figure.text(0.785, 0.1, "\n".join(["The worst:", *lines] if lines else []), va="bottom")
        return encoded(figure, form)


def outcome(row: SurveyRow) -> str:
    """Return what gives a string its colour: its costliest fault, or else its standing."""
    return row.sweep.verdict.faults[0].kind if row.standing == "fault" else row.standing


def _colour(what: str) -> str:
    return COLOURS.get(what, _LOW)


def _draw_all(axes: Axes, rows: Sequence[SurveyRow]) -> None:
    """Scale each curve by its sisters' Voc and Isc, so that sound ones coincide whatever their weather."""
    drawn = [
        (
            row,
            _scaled(
                curve, 100 * (1 + row.changes.get(VOC, 0.0)), 100 * (1 + row.changes.get(ISC, 0.0)), row.sweep
            ),
        )
        for row in reversed(rows[:MOST_CURVES])
        if (curve := row.sweep.curve)
    ]
    axes.add_collection(
        LineCollection(
            [points for _, points in drawn],
            colors=[_colour(outcome(row)) for row, _ in drawn],
            linewidths=[1.1 if row.stands_out else 0.8 for row, _ in drawn],
        )
    )
    # One wild curve must not shrink all the others.
    tops = np.max([(100.0, 100.0), *(points.max(axis=0) for _, points in drawn)], axis=0).clip(max=140)
    axes.set(xlim=(0, 1.03 * tops[0]), ylim=(0, 1.05 * tops[1]))
    axes.set(title="Current (% of the sisters' Isc)", xlabel="voltage (% of the sisters' Voc)")


def _draw_among_sisters(axes: Axes, row: SurveyRow) -> None:
    """Draw a string as it was measured, and its sisters as they would be in its weather and layout."""
    own = row.sweep
    assert own.curve
    for sister in row.sisters[:_MOST_SISTERS]:
        ends = [row.sisters_value(figure, sister) for figure in (VOC, ISC)]
        if sister.curve and ends[0] and ends[1]:
            sound = not sister.verdict.faults
            colour = COLOURS["healthy" if sound else "inconclusive"]
            points = _scaled(sister.curve, ends[0], ends[1], sister)
            axes.plot(*points.T, color=colour, linewidth=1, zorder=2 + sound)
    verdict = own.verdict
    if verdict.irradiance and verdict.temperature is not None and all(s.verdict.faults for s in row.sisters):
        healthy = healthy_curve(own.array, verdict.irradiance, verdict.temperature)
        axes.plot(*_thinned(healthy).T, "--", color=EXPECTED, linewidth=1.2, zorder=3)
    axes.plot(*_thinned(own.curve).T, color=_colour(outcome(row)), linewidth=2, zorder=4)
    axes.set(title="Current (A)", xlabel="voltage (V)")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=6)


def _scaled(curve: Curve, voc: float, isc: float, sweep: StringSweep) -> np.ndarray:
    """Return the points of a sweep's curve, stretched to this Voc and Isc."""
    own = sweep.value(VOC) or curve.voltage[-1], sweep.value(ISC) or curve.current.max()
    return _thinned(curve.scaled(voc / own[0], isc / own[1]))


def _thinned(curve: Curve) -> np.ndarray:
    """Return rows of voltage and current, spread evenly along the curve however the tracer spaced them."""
    points = np.column_stack([curve.voltage, curve.current])
    if len(points) <= _POINTS:
        return points
    steps = np.abs(np.diff(points / np.abs(points).max(axis=0), axis=0)).sum(axis=1)
    along = np.concatenate([[0.0], steps.cumsum()])
    return np.asarray(points[np.unique(along.searchsorted(np.linspace(0, along[-1], _POINTS)))])
