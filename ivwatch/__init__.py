"""ivwatch from Python: describe an array, simulate it, read a file, diagnose, correct, account for energy.

The names in `__all__` keep working from release to release. All else, here and in the packages `agent`,
`drivers` and `models`, is internal. Units are V, A, W, W/m² and °C.
"""

from typing import TYPE_CHECKING

from ivwatch._packages import claim_packages as _claim_packages

__all__ = [
    "Array",
    "Error",
    "Fault",
    "Figures",
    "Measurement",
    "Module",
    "Verdict",
    "correct",
    "diagnose",
    "energy",
    "features",
    "read",
    "simulate",
]

_claim_packages()

if TYPE_CHECKING:
    from ivwatch._arrays import Array, Module
    from ivwatch._energy import energy
    from ivwatch._functions import correct, diagnose, features, read, simulate
    from ivwatch._values import Error, Fault, Figures, Measurement, Verdict
else:

    def __getattr__(name: str) -> object:
        """Load numpy and the rest at first use, since the command starts here and `--help` must be quick."""
        if name not in __all__:
            raise AttributeError(f"module 'ivwatch' has no attribute {name!r}")
        if name == "energy":  # which brings in most of the agent
            from ivwatch._energy import energy

            return energy
        from ivwatch import _arrays, _functions, _values

        return next(getattr(each, name) for each in (_values, _arrays, _functions) if hasattr(each, name))

    def __dir__() -> list[str]:
        return list(__all__)
