"""A model's scores as a picture: the confusion matrix, and the examples in the model's plane."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.training.labels import in_order
from models.training.scores import ScoredExample, Scores

_MARKERS = "os^Dv"


def plot_scores(path: Path, scores: Scores, outcomes: Sequence[ScoredExample], method: str) -> None:
    placed = [outcome for outcome in outcomes if outcome.plane]
    side = max(5.5, 2.5 + 0.42 * len(scores.classes))
    # A class name is text, even with dollar signs in it.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(figsize=(side + (7.5 if placed else 0.5), side), layout="constrained")
        panels = figure.subplots(1, 2 if placed else 1, squeeze=False)[0]
        _confusion(panels[0], scores)
        if placed:
            _plane(panels[1], placed, method)
        figure.suptitle(f"{method}: accuracy {scores.accuracy:.2%} of {scores.count} examples")
        figure.savefig(path, dpi=130)


def _confusion(axes: Axes, scores: Scores) -> None:
    names = [label.name for label in scores.classes]
    shares = scores.confusion / np.maximum(scores.confusion.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(scores.confusion):
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, str(scores.confusion[row, column]), ha="center", va="center", color=colour)
    axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Classified as", ylabel="Label", title="Confusion matrix")


def _plane(axes: Axes, outcomes: Sequence[ScoredExample], method: str) -> None:
    labels = in_order(outcome.truth for outcome in outcomes)
    clouds = []
    for n, label in enumerate(labels):
        x, y = np.array([outcome.plane for outcome in outcomes if outcome.truth == label]).T
        marker = _MARKERS[n % len(_MARKERS)]
        clouds.append(axes.scatter(x, y, s=14, alpha=0.6, linewidths=0, marker=marker, color=f"C{n % 9}"))
    first, second = "First principal component", "Second principal component"
    if method == "mpp-lda":
        second = "Second discriminant axis" if len(outcomes[0].classes) > 2 else first
        first = "First discriminant axis"
    axes.set(xlabel=first, ylabel=second, title="LDA plane" if method == "mpp-lda" else "PCA plane")
    names = [label.name for label in labels]
    axes.legend(clouds, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=1.6)
