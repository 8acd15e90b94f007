"""One module per file format, each giving lazy images and their metadata; writers likewise."""
