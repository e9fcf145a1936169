import os
from pathlib import Path

import pytest
from click.testing import CliRunner

# The test workers already fill the cores.
for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(threads, "1")


@pytest.fixture
def problems():
    """The folder of the worked examples."""
    return Path(__file__).parents[1] / "problems"


@pytest.fixture
def cli():
    """Runs `ipbounds` in this process. A traceback fails the test."""
    from ipbounds.cli.main import main

    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
