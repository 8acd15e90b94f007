"""Read back what an exported TIFF says about the run that made it."""

import json
from typing import Any
from xml.etree import ElementTree

from t2ff_dask.errors import InputError
from t2ff_dask.formats.ome._xml_writer import ANNOTATION_NAMESPACE, read_records
from t2ff_dask.formats.storage import StorageOptions
from t2ff_dask.formats.tiff import complaints, open_tiff, tiff_reader


def tiff_records(location: str, storage_options: StorageOptions) -> dict[str, Any]:
    """`provenance`, and for OME-TIFF `images` too. Empty for a file that is no export."""
    if not tiff_reader.claims(location, storage_options):
        return {}
    try:
        with complaints(), open_tiff(location, storage_options) as tiff:
            if xml := tiff.ome_metadata:
                return read_records(ElementTree.fromstring(xml))
            items = ElementTree.fromstring(tiff.pages.first.tags.valueof("GDAL_METADATA", "<a/>"))
            text = items.findtext(f"Item[@name='{ANNOTATION_NAMESPACE}']")
            # GDAL escapes each value before it writes the XML, which escapes it again.
            return {"provenance": json.loads(_unescaped(text))} if text else {}
    except InputError:
        return {}


def _unescaped(text: str) -> str:
    return text if '"' in text else ElementTree.fromstring(f"<a>{text}</a>").text or ""
