"""Array in, array out. Nothing here knows of dask or files."""
