"""The command inside the test's own process, for tests that call it too often to start one each time."""

import os
import time
from contextlib import chdir, contextmanager
from unittest import mock

from typer.testing import CliRunner

from agent.cli.main import build_app
from tests.support.sites import environment


@contextmanager
def in_zone(name):
    try:
        with mock.patch.dict(os.environ, TZ=name):
            time.tzset()
            yield
    finally:
        time.tzset()


def in_process(folder, *arguments, status=0, zone="UTC"):
    """Run in `folder`, and check the exit status."""
    # Its log settings would outlive the command.
    with chdir(folder), in_zone(zone), mock.patch("agent.system.logs.configure_logging"):
        words = list(map(str, arguments))
        done = CliRunner().invoke(build_app(), words, env=environment(folder), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def command(folder, *arguments, **options):
    """Run in `folder` on folder/state."""
    return in_process(
        folder, *arguments, *(() if "--state" in arguments else ("--state", "state")), **options
    )


def flowing(text):
    """Return wrapped text as one line."""
    return " ".join(text.split())
