"""Rebuild each paper's experiment, and print our figures beside its own."""

import argparse
import os
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the command, so that the figures are the same

from benchmarks.papers import albaz, comparison, li_correction, li_diagnosis, liu, shading


def main():
    parts = {
        "li-correction": li_correction.run,
        "li-diagnosis": li_diagnosis.run,
        "liu": liu.run,
        "mpp": shading.run_mpp,
        "atiyah": shading.run_atiyah,
        "albaz": albaz.run,
        "comparison": comparison.run,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--quick", action="store_true", help="few examples, and so rough figures")
    parser.add_argument("--keep", metavar="FOLDER", help="keep the comparison's models here, and reuse them")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    parts["comparison"] = partial(comparison.run, keep=arguments.keep)
    for name in arguments.names or parts:
        parts[name](arguments.quick)


if __name__ == "__main__":
    main()
