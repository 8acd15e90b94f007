"""What a caller asks for, and what comes back."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.model._records import (
        ImageRecord,
        InspectedChannel,
        InspectedImage,
        OutlineRecord,
        PlanRecord,
        Provenance,
        SettingsRecord,
    )
    from t2ff_dask.pipeline.model._request import Request, Resources, filter_options
    from t2ff_dask.pipeline.model._results import Inspection, Problem, Report, Verification
else:
    __getattr__ = lazy_exports(__name__)
