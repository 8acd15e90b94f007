import imagecodecs
import numpy as np
import tifffile
from selenium.webdriver import Keys

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise
from t2ff_dask.report import write_report
from t2ff_dask.report._pictures import MARK_COLOUR

MARKUP = "\"'><img src=x onerror=document.title='ran'>"


def test_the_page_works_in_a_browser(browser, texture, tmp_path):
    source, dest = tmp_path / f"{MARKUP}.ome.tif", tmp_path / f"{MARKUP}.zarr"
    names = [f"</pre></script>{MARKUP}", "GFP"]
    metadata = {"axes": "CYX", "Channel": {"Name": names}}
    tifffile.imwrite(source, add_noise(texture(2, 300, 400), 0.2), metadata=metadata)
    t2ff.process(source, dest)
    browser.get(write_report(dest).as_uri())

    assert browser.title == f"{dest.name}: t2ff report"
    assert names[0] in browser.find_element("css selector", ".counts").text
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0

    crop = browser.find_element("css selector", ".crop")
    slider, marks = crop.find_elements("css selector", "input")

    def screen():
        frame = crop.find_element("css selector", ".frame")
        browser.execute_script("arguments[0].scrollIntoView()", frame)
        return imagecodecs.png_decode(frame.screenshot_as_png)[..., :3]

    def speckle_left_and_right():
        steps = np.abs(np.diff(screen()[..., 0].astype(int), axis=0)) > 40
        return [bool(half.mean() > 0.05) for half in np.array_split(steps, 2, axis=1)]

    assert speckle_left_and_right() == [True, False]
    slider.send_keys(Keys.END)
    assert speckle_left_and_right() == [True, True]
    slider.send_keys(Keys.HOME)
    assert speckle_left_and_right() == [False, False]
    marks.click()
    assert 0.18 < (screen() == MARK_COLOUR).all(axis=2).mean() < 0.22
    assert browser.get_log("browser") == []
