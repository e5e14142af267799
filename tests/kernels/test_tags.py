"""The packing of a tag, and the room that it leaves for causes."""

from dataclasses import replace

import numpy as np
import pytest
from samples import registry

import fastsurv as fs
from fastsurv._kernels import tags
from fastsurv._records.labels import MAX_GROUPS


def test_every_part_comes_back():
    group, kind = np.array([[0, 1, MAX_GROUPS - 1], [tags.ENTRY, tags.CENSORED, tags.EVENT]], "i4")
    tag = tags.tag_of(group, kind) | np.array([0, 0, 255 << tags.CAUSE_SHIFT], "i4")
    assert tags.group_of(tag).tolist() == group.tolist()
    assert tags.kind_of(tag).tolist() == kind.tolist()
    assert (tags.step_of(tag).tolist(), tags.event_of(tag).tolist()) == ([-1, 1, 1], [0, 0, 1])
    assert tags.regrouped(tag, np.array([3, 3, 3])).tolist() == [14, 12, 255 << 16 | 13]
    assert tags.censored(tag)[2] == tags.tag_of(MAX_GROUPS - 1, tags.CENSORED)
    assert list(map(tags.tag_bits, (1, 2, 3, 4, 5))) == [2, 3, 4, 4, 5]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("k", [2, 3, 30])
def test_passes_give_the_all_cause_result_and_sums_keep_causes(k, whole):
    plain = fs.risk_table(*registry(900, k, whole=whole))
    table = plain._table
    cause = (np.arange(table.tag.size) % 3 * table.is_event).astype("i4")
    marked = fs.RiskTable(replace(table, tag=table.tag | cause << tags.CAUSE_SHIFT))
    for method in (fs.logrank, fs.hazard_ratio, fs.rmst, fs.pairwise_logrank, fs.linear_rank_test):
        assert repr(method(marked).to_dict()) == repr(method(plain).to_dict())
    total = (marked + marked)._table
    found = np.bincount(total.tag >> tags.CAUSE_SHIFT, total.counts)
    assert found.tolist() == (2 * np.bincount(cause)).tolist()
