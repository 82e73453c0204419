"""A model's scores as text."""

from typing import TextIO

from agent.system.text import printable
from models.training.scores import Scores


def print_scores(out: TextIO, scores: Scores) -> None:
    """Columns are numbered, so that the matrix stays narrow however long the names are."""
    names = [printable(label.name) for label in scores.classes]
    wide, cell = max(map(len, [*names, "Label"])), max(len(str(scores.confusion.max())), 2) + 1
    out.write(f"Accuracy {scores.accuracy:.2%} of {scores.count} examples\n\n")
    numbers = "".join(f"{n + 1:{cell}}" for n in range(len(names)))
    out.write(f"{'':{wide + 13}}Confusion matrix: classified as\n   {'Label':{wide}}  Recall {numbers}\n")
    for n, (label, row) in enumerate(zip(scores.classes, scores.confusion.tolist(), strict=True)):
        recall = f"{scores.recall[label.name]:.1%}" if any(row) else "-"
        counts = "".join(f"{count or '.':>{cell}}" for count in row)
        out.write(f"{n + 1:2} {names[n]:{wide}} {recall:>7} {counts}\n")
    out.write(
        f"\nAs verdicts: {scores.false_faults} of {scores.healthy} healthy are called faulty, "
        f"{scores.missed_faults} of {scores.count - scores.healthy} others healthy, "
        f"and {scores.uncertain} are inconclusive.\n"
    )
