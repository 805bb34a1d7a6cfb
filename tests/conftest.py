import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy loads
os.environ.update(OMPI_MCA_mpi_yield_when_idle="1")  # ranks share their cores with other tests

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from koopfoam.foam.system.installation import Installation  # noqa: E402
from koopman import UserError  # noqa: E402

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def require():
    """Skips a test that lacks something on a developer's machine, and fails it in CI."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")

    return check


@pytest.fixture(scope="session")
def foam(require):
    try:
        return Installation.find()
    except UserError:
        require(False, "OpenFOAM")


@pytest.fixture(scope="session")
def tutorials(foam, require):
    """Debian's, which suit only its own version."""
    if foam.environment["WM_PROJECT_DIR"] != "/usr/share/openfoam":
        pytest.skip("the tutorials are those of another version")
    folder = Path("/usr/share/doc/openfoam-examples/examples")
    require(folder.is_dir(), "openfoam-examples")
    return folder
