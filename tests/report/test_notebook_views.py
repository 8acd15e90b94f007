import tifffile

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise


def test_views_give_the_facts_and_keep_names_as_text(texture, parse, tmp_path):
    source = tmp_path / "<u>.ome.tif"
    noisy = add_noise(texture(2, 80, 90).astype("u2") * 16, 0.1, salt=4095)
    metadata = {"axes": "CYX", "Channel": {"Name": ["<i>a", "b"]}}
    tifffile.imwrite(source, noisy, metadata=metadata)

    inspection = t2ff.inspect(source)
    page = parse(inspection._repr_html_())
    assert all(text in page.text for text in ("<u>", "<i>a", "4095", inspection.command))
    assert not {"u", "i"} & set(page.tags)

    first, again = (t2ff.process(source, tmp_path / "<s>.zarr") for _ in range(2))
    page = parse(first._repr_html_())
    assert f"{first.repaired:,} of 14,400 pixels" in page.text and "<s>.zarr" in page.text
    assert not {"u", "s"} & set(page.tags)
    assert "earlier" not in page.text and "finished earlier" in again._repr_html_()
