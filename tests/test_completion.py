"""Completion offers public names alone."""

import pytest

import bayes_mgarch as bm


@pytest.mark.parametrize("module", [bm, bm.plots, bm.statistics, bm.datasets])
def test_no_inner_module_is_offered(module):
    assert not {"style", "axes", "coverage", "fits", "pd", "lazy_loader"} & set(dir(module))
    assert dir(module) == sorted(module.__all__)
