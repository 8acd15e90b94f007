import re
import shlex

import pytest
import typer.main

from t2ff_dask.cli._app import app
from t2ff_dask.cli._flags import keywords
from t2ff_dask.pipeline.model import Request

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_plain_and_names_every_flag(name, t2ff_cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    status, text, _ = t2ff_cli(name, "--help")
    assert status == 0 and text.startswith(f"Usage: t2ff {name} ")
    assert not re.search(r"<\w|\{[A-Z]|None", text)
    assert max(map(len, text.splitlines())) <= 80
    for flag in COMMANDS[name].params:
        if flag.param_type_name == "option":
            assert flag.is_flag or flag.metavar, flag.name
            assert all(spelling in text for spelling in flag.opts)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_are_valid_commands(name, t2ff_cli):
    examples = re.findall(rf"^ +t2ff {name}\b(.*)", t2ff_cli(name, "-h").out, re.MULTILINE)
    assert 2 <= len(examples) <= 3
    for example in examples:
        values = COMMANDS[name].make_context(name, shlex.split(example)).params
        if name == "denoise":
            shared = {k: v for k, v in values.items() if v and k not in ("paths", "suffix")}
            Request.from_keywords(**keywords(shared))


def test_no_arguments_list_the_commands(t2ff_cli):
    _, out, err = t2ff_cli()
    assert all(re.search(rf"^  {name} +[A-Z]", out + err, re.MULTILINE) for name in COMMANDS)
