from functools import partial

import pytest

from .rig import running_site


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    return partial(running_site, tmp_path, monkeypatch)
