# Defaults. Put your own settings in another file and pass it with --configfile.
# With neither inputs nor a sheet, the workflow generates two example images and cleans those.

inputs: []              # files or globs, such as "raw/**/*.tif"
sheet: null             # a CSV file with a "path" column and any per-file options
sheet_encoding: null    # only for a sheet that is not Unicode, such as cp1252
results: results        # the folder to write
suffix: .zarr           # or .ome.zarr, .tif, .ome.tif
threads: 2              # per denoise job
overwrite: false        # redo outputs whose source or options have changed
cameras: {}             # maps to learn, such as {left: "darks/*.tif"}; [] for its own samples
options: {}             # for every file, such as {detect: auto, bayer: true, camera: left}
