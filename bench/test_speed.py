"""The same cases under pytest-benchmark, to save and compare runs: pytest bench"""

import pytest

from cases import CASES


@pytest.mark.parametrize("side", ["work", "baseline"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_speed(benchmark, case, side):
    work = getattr(case, side)()
    benchmark.group = case.name
    benchmark.extra_info["records"] = work.records
    assert benchmark(work.run) is not None
