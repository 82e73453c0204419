"""Compares an array with what a tracer can take."""

from drivers.driver import Objection, Rating


def beyond(rating: Rating | None, volts: float, amps: float, watts: float, fatal: bool) -> list[Objection]:
    """Return an objection that names every limit which the array can exceed, if there is one."""
    if rating is None:
        return []
    over = [
        f"{value:.4g} {unit} against a limit of {limit:g} {unit}"
        for value, limit, unit in (
            (rating.voc, volts, "V"),
            (rating.isc, amps, "A"),
            (rating.pmp, watts, "W"),
        )
        if value > limit
    ]
    return [Objection(f"is too small for an array that can reach {', '.join(over)}", fatal)] if over else []
