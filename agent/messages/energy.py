"""The message that gives an array's energy account."""

from datetime import date

from pydantic import Field

from agent.messages.base import Message, Part


class Lost(Part):
    """Wh, by cause. Null where these data cannot show that cause; whatever it took is then unexplained."""

    outage: int | None = Field(description="The array gave no current while there was light.")
    fault: int | None = Field(description="A short, a resistance, an open string, or what a sweep has named.")
    shade: int | None
    limited: int | None = Field(description="The inverter clipped or curtailed.")
    soiling: int | None
    snow: int | None
    degradation: int | None
    unexplained: int | None = Field(description="The rest, which is negative where more came than expected.")


class Ageing(Part):
    """The rate of ageing, year on year. It has the keys of the health message's trend."""

    percent_per_year: float | None = Field(description="Null where the history is too short, as text says.")
    uncertainty: float | None = Field(description="Half the 95 % interval, in the same unit.")
    days: int
    decaying: bool
    text: str


class Account(Message):
    """What an array produced and lost in a period, on ivwatch/<site>/energy/<array> for the latest whole day.
    Energies are DC, in Wh. Produced and all of lost add up to expected."""

    site: str
    array: str
    start: date
    end: date = Field(description="The day after the last.")
    produced: int | None = Field(description="Null if nothing was measured.")
    expected: int | None = Field(
        description="Of the array when sound, unshaded and as new, while it was measured."
    )
    lost: Lost
    cost: float | None = Field(description="Of all that was lost, if the site file has a price.")
    missing_hours: float = Field(description="Of daylight, without data. They are neither produced nor lost.")
    specific_yield: float | None = Field(description="kWh for each kWp.")
    performance_ratio: float | None = Field(description="Null without measured irradiance.")
    availability: float | None = Field(
        description="By energy: the share of the expected that no outage took."
    )
    assumed: int = Field(
        description="Of the outage, what rests on an ordinary day, since nothing showed the light."
    )
    degradation: Ageing | None = Field(description="Only for the whole history.")
