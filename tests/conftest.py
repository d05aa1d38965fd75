import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Test processes run side by side, so BLAS's own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# No test may look for real cloud credentials.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_EC2_METADATA_DISABLED="true",
    MPLBACKEND="Agg",
)
# Whether a test is the one that compiles a kernel must not change what it finds in the log.
logging.getLogger("frmap.kernels").disabled = True


@pytest.fixture(scope="session")
def real_data():
    """The folder of real products, which are not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FRMAP_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real test files at {folder}; set FRMAP_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def rio_branco(real_data):
    return real_data / "nisar" / "calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5"


@pytest.fixture(scope="session")
def real_ground(real_data):
    from pipelines.imperfect_radar import RealGround

    return RealGround(real_data / "airsar" / "san_francisco_T3.npz")
