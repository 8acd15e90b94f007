import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def picture():
    """A textured 8-bit picture with edges, clear of 0 and 255."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(72, 88)), 2.5)
    field += field.std() * (field > 0)
    return np.interp(field, (field.min(), field.max()), (20, 235)).astype(np.uint8)
