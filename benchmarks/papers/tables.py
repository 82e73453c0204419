"""What the parts of the benchmark share."""

from models.features.observation import CleanSweep, observe_sweep


def show(title, header, rows):
    """Print a Markdown table. A float is a share, and is printed in percent."""
    cells = [[f"{100 * c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for first, *rest in cells:
        padded = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        print(f"| {' | '.join(padded)} |", flush=True)


def observed(array, curve, irradiance, temperature):
    """The papers classify every curve, so none is screened out as too dark or too noisy."""
    return observe_sweep(array, CleanSweep.of(curve.voltage, curve.current), irradiance, temperature)


def accuracy(classifier, features, labels):
    return float((classifier.probabilities(features).argmax(axis=1) == labels).mean())
