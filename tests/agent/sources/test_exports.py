"""The layouts of real exports in ../shared, through the command, with the values that each must give."""

import pytest

from tests.support.commands import command
from tests.support.sites import json_lines


@pytest.fixture
def diagnose(shared, tmp_path):
    folder = shared / "cases" / "exports"

    def run(name, *flags):
        result = command(
            tmp_path, "diagnose", "--json", "--config", folder / "site.toml", folder / name, *flags
        )
        verdicts = json_lines(result.stdout)
        assert {verdict["file"] for verdict in verdicts} == {str(folder / name)}
        return verdicts

    return run


@pytest.mark.parametrize(
    ("name", "array", "count", "power"),
    [
        ("curve-name-reused-next-day.csv", "string", 4, 4386),
        ("sinton-suns-column.txt", "module", 1, 330.3),
        ("temp-key-in-kelvin.csv", "module", 1, 292.1),
        ("overview-sheet-first.xlsx", "module", 2, 292.1),
        ("prova-vendor.csv", "module", 2, 279.7),
        ("voltages-as-header.csv", "module", 3, 292.1),
        ("curves.json", "module", 3, 292.1),
        ("three-rows-a-curve.csv", "module", 3, 292.1),
        ("ltspice.txt", "module", 1, 292.1),
    ],
)
def test_healthy_sweeps(diagnose, name, array, count, power):
    verdicts = diagnose(name, "--array", array)
    assert [verdict["status"] for verdict in verdicts] == ["healthy"] * count
    assert verdicts[0]["measured"]["pmp"] == pytest.approx(power, rel=0.003)


def test_the_faulty_string_of_a_scan_is_named(diagnose):
    verdicts = diagnose("scan-inputs-share-time.csv", "--array", "string")
    assert [verdict["curve"] for verdict in verdicts] == [f"PV{n}" for n in range(1, 7)]
    assert [verdict["curve"] for verdict in verdicts if verdict["faults"]] == ["PV3"]


def test_a_string_that_the_site_takes_for_a_module_is_counted(diagnose):
    (verdict,) = diagnose("string-of-28-site-says-1.csv", "--array", "module")
    assert "This looks like 28 modules, not 1: check modules_per_string" in verdict["detail"]


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("solarman.csv", [], 8),
        ("growatt.csv", [], 8),
        ("fusionsolar.xlsx", [], 16),
        ("campbell.dat", [], 8),
        ("power-only.csv", [], 8),
        ("unknown-time.csv", ["--array", "pv1"], 4),
        ("air-temperature.csv", ["--array", "pv1"], 4),
    ],
)
def test_logs(diagnose, name, flags, count):
    verdicts = sorted(diagnose(f"log-{name}", *flags), key=lambda verdict: verdict["time"])
    first = verdicts[0]
    assert (len(verdicts), first["time"], first["array"]) == (count, "2026-05-14T11:00:00Z", "pv1")
    assert (first["measured"]["vmp"], first["measured"]["imp"]) == pytest.approx((351.2, 7.41), abs=0.002)
    assert first["status"] == "healthy"
    assert ("temperature" in first["inferred"]) == (name != "campbell.dat")
