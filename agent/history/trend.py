"""An array's rate of ageing, as the health message, `status` and the account give it."""

from agent.messages.health import Trend
from models.plant.ageing import DAYS_NEEDED, YEAR, Rate
from models.plant.memory import InputMemory


def noted_trend(memory: InputMemory | None) -> Trend | None:
    """Return the trend as the plant model last found it, which it does once a week."""
    return trend_of(Rate(*memory.rate), memory.days) if memory and memory.rate else None


def trend_of(found: Rate, days: int) -> Trend:
    rate, uncertainty = 100 * found.rate, 100 * found.uncertainty
    digits, decaying = 2 if uncertainty < 0.1 else 1, rate + uncertainty < 0
    figure = f"{rate:+z.{digits}f} ± {uncertainty:.{digits}f} % a year over {days / YEAR:.1f} years"
    text = (
        f"Power is decaying: {figure}." if decaying else f"No decay can be told from the scatter: {figure}."
    )
    basis = "the irradiance sensor, which may drift too" if found.by_sensor else "the clearest days"
    return Trend(
        percent_per_year=round(rate, 2),
        uncertainty=round(uncertainty, 2),
        days=days,
        decaying=decaying,
        text=f"{text} It is measured year on year, against {basis}.",
    )


def why_no_trend(days: int) -> str:
    """`days` lie between the array's first bright day and its last."""
    if days >= DAYS_NEEDED:
        return "A rate of ageing needs most seasons of two years, and this record has too many gaps."
    return f"A rate of ageing needs two years of data: {DAYS_NEEDED - days} more days."
