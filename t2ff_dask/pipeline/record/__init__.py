"""What an output says of itself: provenance, ledger and lock, and the checks on them."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.record._cells import level_blocks, write_cells
    from t2ff_dask.pipeline.record._destination import (
        check_apart,
        check_name,
        check_tiff_replaceable,
        clear,
        earlier_run,
        finished_tiff,
        give_up,
    )
    from t2ff_dask.pipeline.record._ledger import Ledger, Record, block_counts
    from t2ff_dask.pipeline.record._lock import LOCK, Lock
    from t2ff_dask.pipeline.record._manifest import write_manifest
    from t2ff_dask.pipeline.record._mend import Mender
    from t2ff_dask.pipeline.record._provenance import (
        CLAIM,
        is_complete,
        is_tiff,
        new_provenance,
        now,
        read_provenance,
        write_provenance,
    )
    from t2ff_dask.pipeline.record._resume import settings_obstacle, taken_up, version_obstacle
    from t2ff_dask.pipeline.record._tiff_dest import (
        deliver,
        locate,
        mask_file,
        staging_store,
        with_block_records,
    )
    from t2ff_dask.pipeline.record._verify import verify, verify_location
else:
    __getattr__ = lazy_exports(__name__)
