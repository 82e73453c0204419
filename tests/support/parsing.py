"""Command lines, held against the real parser and not run."""

import shlex
from functools import cache

import typer

from agent.cli.main import build_app


@cache
def parser():
    return typer.main.get_command(build_app())


def flags_of(command):
    return {
        flag
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("--")
    }


def parse(words):
    """Raise unless `ivwatch` would accept these arguments."""
    name, *arguments = words
    parser().commands[name].make_context(name, arguments).close()


def commands_in(script):
    """Return the words of each simple command in shell text, less its redirections."""
    found = []
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars="&|;>")
        lexer.whitespace_split = True
        found.append([])
        for word in lexer:
            if word in ("&&", "||", "|", ";"):
                found.append([])
            elif word in (">", ">>"):
                next(lexer)
            else:
                found[-1].append(word)
    return [words for words in found if words]
