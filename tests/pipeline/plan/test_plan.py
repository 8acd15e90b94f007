import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from t2ff_dask.errors import OptionError
from t2ff_dask.pipeline.plan._plan import Budget, Geometry, make_plan

GIB = 2**30
TWO_WORKERS = Budget(slots=2, processes=2)


def plane(shape, source_chunks=(1024, 1024), cell=(1024, 1024), halo=80, itemsize=1):
    axes = (len(shape) - 2, len(shape) - 1)
    return Geometry(shape, itemsize, axes, halo, source_chunks, cell)


def sides(most):
    return st.tuples(st.integers(1, 3), st.integers(1, most), st.integers(1, most))


@given(sides(400), sides(400), sides(90), st.integers(1, 100), st.integers(1, 4))
def test_every_cell_has_exactly_one_writer(shape, source_chunks, cell, halo, slots):
    plan = make_plan(plane(shape, source_chunks, cell, halo), Budget(slots))
    writers = np.zeros(shape, int)
    for positions in plan.regions:
        for number in plan.blocks.numbers(positions):
            box = plan.blocks.box(number)
            writers[box] += 1
            assert all(span.start % side == 0 for span, side in zip(box, cell, strict=True))
            assert all(box[a].stop - box[a].start >= min(halo, shape[a]) for a in (1, 2))
    assert (writers == 1).all()


@pytest.mark.parametrize(
    ("small", "large", "chunks", "itemsize"),
    [
        ((16384, 16384), (51800, 51800), (1024, 1024), 1),
        ((1024, 200_000), (1024, 2_000_000), (1024, 1024), 1),
        ((2000, 256, 256), (20000, 256, 256), (16, 256, 256), 2),
    ],
)
def test_memory_is_flat(small, large, chunks, itemsize):
    before, after = (
        make_plan(plane(shape, chunks, chunks, itemsize=itemsize), TWO_WORKERS).memory(TWO_WORKERS)
        for shape in (small, large)
    )
    assert after < 1.25 * before


def test_a_terapixel_plan_is_only_numbers():
    plan = make_plan(plane((10**6, 10**6), (256, 256)), TWO_WORKERS)
    assert plan.block == (2048, 2048)
    assert plan.blocks.box(len(plan.blocks) - 1)[0].stop == 10**6


def test_regions_follow_strips():
    plan = make_plan(plane((32768, 32768), (1, 32768)), TWO_WORKERS)
    assert plan.region == (1024, 32768)
    assert plan.geometry.rereads(plan.region) < 1.2


def test_regions_follow_deep_source_chunks():
    plan = make_plan(plane((64, 8192, 8192), (16, 512, 512), (1, 1024, 1024)), TWO_WORKERS)
    assert plan.region[0] >= 16


def test_a_memory_limit_shapes_the_plan():
    geometry = plane((32768, 32768))
    free = make_plan(geometry, TWO_WORKERS)
    limit = free.memory(TWO_WORKERS) - 2**26
    tight = make_plan(geometry, Budget(2, 2, limit))
    assert tight.memory(TWO_WORKERS) <= limit
    assert math.prod(tight.region) < math.prod(free.region)


def test_spare_memory_goes_to_long_strips():
    geometry = plane((32768, 400_000), (1, 400_000))
    assert make_plan(geometry, Budget(2, 2, 16 * GIB)).region[1] == 400_000


def test_impossible_plans_are_refused_with_numbers():
    with pytest.raises(OptionError, match=r"100 MiB is too small.*needs \d+ MiB"):
        make_plan(plane((32768, 32768)), Budget(2, 2, 100 * 2**20))
    with pytest.raises(OptionError, match="the limit is"):
        make_plan(plane((2**40, 2**40)), TWO_WORKERS)


@pytest.mark.parametrize(
    ("geometry", "mebibytes"),
    [
        (plane((400, 2048, 2048), (1, 1, 1), (1, 1024, 1024), itemsize=2), 8),
        (plane((32768, 32768)), 24),
        (plane((65536, 65536), (1, 65536)), 40),
    ],
    ids=["uncompressed-planes", "chunks", "strips"],
)
def test_threads_read_no_more_at_once_than_saves_decoding(geometry, mebibytes):
    def region_bytes(budget):
        return math.prod(make_plan(geometry, budget).region) * geometry.itemsize

    assert region_bytes(Budget(2)) == mebibytes * 2**20
    assert region_bytes(TWO_WORKERS) > 32 * 2**20
