import numpy as np
import pytest
import tifffile

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationExistsError, IncompleteOutputError
from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.record import _tiff_dest
from t2ff_dask.pipeline.record._ledger import block_counts


def test_a_tiff_appears_only_when_complete(tmp_path, slide, small_blocks, interrupt):
    file, options = tmp_path / "out" / "clean.ome.tif", {"save_mask": True, **small_blocks}
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(slide[0], file, threads=1, progress=interrupt(), **options)
    assert not file.exists()
    with pytest.raises(IncompleteOutputError):
        t2ff.open(file)
    report = t2ff.process(slide[0], file, **options)
    assert report.blocks_done_before > 0
    assert {path.name for path in file.parent.iterdir()} == {file.name, "clean.mask.ome.tif"}
    clean, mask = t2ff.denoise(slide[1], return_mask=True)
    np.testing.assert_array_equal(tifffile.imread(file), clean)
    np.testing.assert_array_equal(t2ff.open(file), clean)
    np.testing.assert_array_equal(t2ff.open(file, mask=True), mask)
    assert t2ff.provenance(file) == report.provenance
    assert all(mask[box].sum() == count for box, count in block_counts(file))
    assert t2ff.verify(file)
    assert t2ff.process(slide[0], file, **options).blocks_done_before == report.blocks


def test_an_old_tiff_stays_until_the_new_one_is_ready(tmp_path, source, image, interrupt):
    file = tmp_path / "old.tif"
    tifffile.imwrite(file, image[:9])
    with pytest.raises(DestinationExistsError, match="--overwrite"):
        t2ff.process(source, file)
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(source, file, overwrite=True, progress=interrupt())
    np.testing.assert_array_equal(tifffile.imread(file), image[:9])
    t2ff.process(source, file, overwrite=True)
    np.testing.assert_array_equal(tifffile.imread(file), t2ff.denoise(image))


def test_a_file_with_the_name_of_the_mask_is_not_lost(tmp_path, source, image):
    tifffile.imwrite(tmp_path / "out.mask.tif", image)
    with pytest.raises(DestinationExistsError, match="mask"):
        t2ff.process(source, tmp_path / "out.tif", save_mask=True)


def test_a_windows_path_gets_a_draft_of_its_own(tmp_path, monkeypatch):
    drafts = []
    monkeypatch.setattr(_tiff_dest, "export_tiff", lambda *given, **_: drafts.append(given[3]))
    monkeypatch.setattr(Store, "move_in", lambda *_: None)
    provenance = {"images": [], "output": {"save_mask": False}}
    _tiff_dest.deliver(None, Store(str(tmp_path)), Store(r"C:\scans\clean.tif"), provenance)
    assert drafts == [str(tmp_path / ".t2ff-export" / "clean.tif")]
