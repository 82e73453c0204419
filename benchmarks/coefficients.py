"""The scatter of measured sweeps after correction, with coefficients from a datasheet and from other sweeps.

Every second day's sweeps give the coefficients, and the other days' are corrected; of a single day, every
second hour's. Each sweep's light is taken from its Isc, or the sensor's scatter would hide the correction's.
"""

import sys
from dataclasses import replace

from benchmarks.measured import DATA, data, rule_label
from benchmarks.strings import sweeps
from models.curves.coefficients import corrected_powers, in_own_light
from models.curves.iec60891 import STC, Trace
from models.diagnosis.calibration import calibrate
from models.diagnosis.corrector import FORMULAS, Corrector
from models.diagnosis.diagnoser import Diagnoser
from models.physics.module import fit_module


def sets():
    """Yield a title, an array, the sweeps to derive from, and those to correct."""
    array, month = data("sdle")
    odd, even = ([each for each in month if each.seconds // 86400 % 2 == n] for n in (1, 0))
    yield (
        "sdle",
        array,
        odd,
        [each for each in even if each.irradiance >= 400 and rule_label(each) == "plain"],
    )
    array, day = sweeps("cloud")
    odd, even = ([each for each in day if each.seconds // 3600 % 2 == n] for n in (1, 0))
    yield "cloud", array, odd, [each for each in even if each.irradiance >= 400]


def scatters(array, learnt, others, procedure):
    """Return the count, and the scatter of Pmp by a wrong datasheet, the right one, and derived values."""
    sheet = array.module.datasheet
    wrong = Diagnoser(
        replace(array, module=fit_module(replace(sheet, voc_coefficient=0.8 * sheet.voc_coefficient)))
    )
    derived = calibrate(wrong, procedure, {}, learnt).values
    found = []
    for diagnoser, given in ((wrong, {}), (Diagnoser(array), {}), (wrong, derived)):
        corrector = Corrector(diagnoser, procedure, STC, given)
        traces = [trace for trace in map(corrector.screened, others) if isinstance(trace, Trace)]
        lit = in_own_light(traces, corrector.in_use.alpha)
        powers = corrected_powers(lit, FORMULAS[procedure][0], corrector.in_use)
        found.append(powers.std() / powers.mean())
    return len(traces), *found


def main():
    if not DATA.is_dir():
        sys.exit(f"{DATA} is absent")
    print("Scatter of Pmp with a Voc coefficient that is a fifth too small, the right one, and derived ones")
    for title, *data_set in sets():
        for procedure in FORMULAS:
            count, *found = scatters(*data_set, procedure)
            print(f"  {title}, {count} sweeps, {procedure}: {', '.join(f'{each:.2%}' for each in found)}")


if __name__ == "__main__":
    main()
