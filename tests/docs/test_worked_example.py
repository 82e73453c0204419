"""The manual's way from labelled sweeps to a daemon that judges with the user's own model."""

import pytest

from models.physics.faults import Faults, Shade
from tests.support.commands import command
from tests.support.manual import example
from tests.support.parsing import commands_in
from tests.support.plant import Plant
from tests.support.sites import ivwatch, json_lines, write_site


def test_from_labelled_sweeps_to_the_daemon(tmp_path):
    with Plant() as plant:
        write_site(tmp_path, plant.tables())
        for words in commands_in(example("methods.md", "# Stand-ins")):
            done = command(tmp_path, *words[1:], *["--json"] * (words[1] == "evaluate"))
        assert json_lines(done.stdout)[0]["accuracy"] >= 0.95

        site = tmp_path / "site.toml"
        site.write_text(site.read_text().replace("[arrays.east]\n", example("methods.md", "[arrays.east]")))
        plant.faults["east"] = Faults((Shade(1, 0.6),))
        [words] = commands_in(example("methods.md", "ivwatch run"))
        [verdict] = json_lines(ivwatch(tmp_path, *words[1:], "--state", "state").stdout)
    [fault] = verdict["faults"]
    assert (fault["kind"], fault["label"]) == ("partial_shading", "chimney")
    assert fault["extent"] == pytest.approx({"modules": 1, "depth": 0.6}, rel=0.1)
