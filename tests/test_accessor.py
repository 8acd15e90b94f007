import subprocess
import sys

import pytest


@pytest.mark.parametrize("modules", ["t2ff_dask, xarray", "xarray, t2ff_dask"])
def test_the_accessor_is_there_in_either_import_order(modules):
    code = f"import {modules}; xarray.DataArray([[1]]).t2ff.denoise; xarray.Dataset().t2ff.denoise"
    run = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code], capture_output=True
    )
    assert run.returncode == 0, run.stderr
