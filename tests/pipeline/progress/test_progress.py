import pytest

import t2ff_dask as t2ff


def test_a_callback_sees_each_stage_to_its_end(slide, dest):
    last = {}
    t2ff.process(
        slide[0], dest, chunks=256, progress=lambda stage, *count: last.update({stage: count})
    )
    assert last["Filtering"] == (slide[1].size, slide[1].size)
    assert last["Building the pyramid"][0] == last["Building the pyramid"][1] > 0


def test_a_notebook_gets_a_bar(source, image, dest, monkeypatch):
    shell = pytest.importorskip("IPython.core.interactiveshell").InteractiveShell.instance()
    shown = []
    monkeypatch.setattr(shell, "kernel", object(), raising=False)
    monkeypatch.setattr(shell.display_pub, "publish", lambda data, **_: shown.append(data))
    try:
        report = t2ff.process(source, dest)
    finally:
        shell.clear_instance()
    assert f'<progress value="{image.size}" max="{image.size}">' in shown[-1]["text/html"]
    assert f"{report.repaired:,}" in report._repr_html_()
    assert "t2ff denoise" in t2ff.inspect(source)._repr_html_()
