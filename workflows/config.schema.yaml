$schema: "https://json-schema.org/draft/2020-12/schema"
description: Settings of the t2ff workflow.
type: object
additionalProperties: false
properties:
  inputs: {type: [string, array], items: {type: string, minLength: 1}}
  cameras:
    description: For each camera's name, the frames to learn its map from; none for its samples.
    type: object
    propertyNames: {type: string, pattern: "^\\w[\\w .-]*$"}
    additionalProperties: {type: [string, array, "null"], items: {type: string, minLength: 1}}
  sheet: {type: [string, "null"]}
  sheet_encoding: {type: [string, "null"]}
  results: {type: string, pattern: "^[^{}]+$"}
  suffix: {enum: [.zarr, .ome.zarr, .tif, .ome.tif]}
  threads: {type: integer, minimum: 1}
  overwrite: {type: boolean}
  options:
    description: Flags of `t2ff denoise`. These are also the sample sheet's optional columns.
    type: object
    additionalProperties: false
    properties:
      method: {enum: [paper, standard, best]}
      detect: {enum: [extremes, outliers, cosmic-rays, auto]}
      polarity: {enum: [both, bright, dark]}
      # YAML reads a bare `off` as false.
      pepper: &level {anyOf: [{type: number}, {enum: [auto, "off", none, false]}]}
      salt: *level
      nodata: *level
      threshold: {type: number, exclusiveMinimum: 0}
      max_window: {type: integer, minimum: 3, not: {multipleOf: 2}}
      scale: {type: number, exclusiveMinimum: 1}
      axes: {type: string}
      bad_pixels: {type: string}
      camera: {type: string}  # no flag: it stands for bad_pixels with that camera's map
      also_detect: {type: boolean}
      repair_holes: {type: boolean}
      max_hole: {type: integer, minimum: 1, maximum: 100}
      bayer: {type: boolean}
      cross_channel: {type: boolean}
      series: {type: [string, integer]}
      variables: &names {type: array, items: {type: [string, integer]}}
      channels: *names
      stack: {type: boolean}
      partial: {type: boolean}
      chunks: {type: integer, minimum: 1}
      shards: {type: integer, minimum: 1}
      codec: {enum: [auto, zstd, blosc, lz4, gzip, none]}
      zarr_format: {type: integer, enum: [2, 3]}
      ome_version: {anyOf: [{enum: [0.4, 0.5, "0.4", "0.5"]}]}
      save_mask: {type: boolean}
