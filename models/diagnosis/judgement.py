"""What the judges of sweeps and of operating points have in common."""

from dataclasses import dataclass

from models.diagnosis.decision import Decision
from models.diagnosis.fitting import Fit
from models.diagnosis.sensors import Doubt
from models.diagnosis.verdict import Finding, Reason
from models.features.observation import Observation


@dataclass(frozen=True)
class Judgement:
    """Faulty with findings, inconclusive with a reason, and otherwise healthy."""

    observation: Observation  # as it was judged: against the baseline, and without a sensor in doubt
    findings: tuple[Finding, ...] = ()
    reason: Reason | None = None
    detail: str | None = None
    doubt: Doubt | None = None
    fit: Fit | None = None
    plane: tuple[float, float] | None = None


def unsure(observation: Observation, decision: Decision | None) -> Judgement:
    if decision is None:
        return Judgement(
            observation, reason="uncertain", detail="The model gives no finite answer for this measurement."
        )
    detail = (
        f"A fault is {decision.fault_probability:.0%} likely: too little to name it, too much to rule it out."
    )
    return Judgement(observation, reason="uncertain", detail=detail)
