"""The days of points behind an alarm, in words and as JSON."""

import math
from datetime import UTC, datetime

from agent.messages.words import local
from models.plant.course import Course

REFERENCES = {
    "sisters": "the other inputs",
    "sensor": "the sensor",
    "past": "its own earlier days",
    "sky": "its earlier clear days",
    "datasheet": "the datasheet",
}


def measured_of(course: Course) -> str:
    """Return what was set against what, such as "voltage against the other inputs"."""
    quantity = "power" if course.slow else course.change.quantity
    if quantity == "temperature":
        return "voltage that the probe implies, against the arrays"
    reference = "the other inputs" if (course.reference, quantity) == ("datasheet", "current") else None
    return f"{quantity} against {reference or REFERENCES[course.reference]}"


def course_sentence(course: Course) -> str:
    before, after = course.around()
    when = local(datetime.fromtimestamp(3600 * course.change.began, UTC))[:10]
    if course.slow:
        return (
            f"Its measured {measured_of(course)} has moved by {100 * (after - before):+z.1f} % since {when}."
        )
    earlier = f"{100 * before:+z.1f} % in the days before {when}, and " if math.isfinite(before) else ""
    return (
        f"Its measured {measured_of(course)} was {earlier}{100 * after:+z.1f} % in the days from "
        f"{'then' if earlier else when}."
    )


def course_payload(course: Course) -> dict[str, object]:
    days = zip(course.hours[:, 12].tolist(), course.by_day.tolist(), strict=True)
    return {
        "quantity": "power" if course.slow else course.change.quantity,
        "reference": course.reference,
        "began": datetime.fromtimestamp(3600 * course.change.began, UTC),
        "deviation": {
            local(datetime.fromtimestamp(noon, UTC))[:10]: round(level, 4)
            for noon, level in days
            if math.isfinite(level)
        },
    }
