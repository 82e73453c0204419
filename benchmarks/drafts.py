"""What `ivwatch init --from` guesses of public plant logs, against their site files.

Run as `python -m benchmarks.drafts`. It needs the logs in ../shared.
"""

import sys
from pathlib import Path

from agent.commissioning.draft import guess_arrays, read_samples
from agent.config.site import load_site
from drivers.files.options import ReadOptions

PLANTS = Path(__file__).parents[2] / "shared" / "cases" / "plants"


def main() -> None:
    if not PLANTS.is_dir():
        sys.exit(f"{PLANTS} is absent")
    print(f"{'plant':14}{'array':8}{'guessed':24}site file")
    for log in sorted(PLANTS.glob("*.csv*")):
        plant = log.name.partition(".")[0]
        arrays = load_site(PLANTS / f"{plant}.toml").arrays
        first = next(iter(arrays.values()))
        inputs = read_samples([log], ReadOptions(), first.name, (None, None))
        for guess in guess_arrays(inputs, first.array.module.datasheet):
            known = arrays[guess.name]
            guessed = f"{guess.strings} × {guess.modules_per_string} {guess.plane or ''}"
            given = f"{known.array.strings} × {known.array.modules_per_string} {known.plane or ''}"
            print(f"{plant:14}{guess.name:8}{guessed:24}{given}")


if __name__ == "__main__":
    main()
