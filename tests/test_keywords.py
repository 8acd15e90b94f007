"""The typed keywords, the objects that validate them and the command's flags say the same."""

import dataclasses
import typing

import pytest
import typer.main

import t2ff_dask as t2ff
from t2ff_dask import keywords
from t2ff_dask.cli._app import app
from t2ff_dask.filter.model import Options
from t2ff_dask.formats.model import OutputOptions, Selection
from t2ff_dask.pipeline.model import Request, Resources


def keys(typed):
    return set(typing.get_type_hints(typed))


def fields(*groups):
    return {field.name for group in groups for field in dataclasses.fields(group)}


def flags(command):
    return {parameter.name for parameter in typer.main.get_command(app).commands[command].params}


def test_keywords_are_the_fields_that_validate_them():
    assert keys(keywords.FilterKeywords) == fields(Options)
    assert keys(keywords.SourceKeywords) | {"axes"} == fields(Selection) | {"storage_options"}
    assert keys(keywords.OutputKeywords) == fields(OutputOptions) | {"dest_storage_options"}
    assert keys(keywords.WorkerKeywords) == fields(Resources) - {"client"}
    own = fields(Request) - {"options", "selection", "output", "resources"}
    assert keys(keywords.InspectKeywords) == own | fields(
        Options, Selection, OutputOptions, Resources
    )


def test_every_keyword_has_a_flag():
    process = keys(keywords.ProcessKeywords)
    assert flags("denoise") - {"paths", "suffix", "as_json"} == process | {"overwrite"}
    assert flags("inspect") - {"source", "as_json"} == process - {"mend"}
    assert flags("verify") - {"dest", "as_json", "storage_options"} <= keys(keywords.WorkerKeywords)


@pytest.mark.parametrize("name", t2ff.__all__)
def test_annotations_of_public_names_resolve(name):
    public = getattr(t2ff, name)
    if callable(public):
        assert typing.get_type_hints(public)
