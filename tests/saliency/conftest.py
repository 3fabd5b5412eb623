import os

import pytest

from probe.saliency.faces import installed_runtime
from probe.saliency.fetch import install_model


@pytest.fixture(scope="session")
def face_model(tmp_path_factory):
    """The real model, fetched once for all workers and kept among pytest's temporary files."""
    if installed_runtime() is None:
        pytest.skip("no TFLite runtime; install the 'faces' extra")
    root = tmp_path_factory.getbasetemp().parent
    return install_model((root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "model")
