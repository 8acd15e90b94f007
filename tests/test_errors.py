import pytest
from distributed import Client

from t2ff_dask import errors


def test_every_error_comes_back_from_a_worker_process():
    def fail(kind):
        error = kind("What went wrong. What to do.")
        error.add_note("A note.")
        raise error from KeyError("the cause")

    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type)]
    assert errors.SourceNotFoundError in kinds
    local = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=1, processes=True, **local) as client:
        for kind in kinds:
            with pytest.raises(kind) as caught:
                client.submit(fail, kind, pure=False).result()
            assert type(caught.value) is kind and str(caught.value).endswith("What to do.")
            assert caught.value.__notes__ == ["A note."]
