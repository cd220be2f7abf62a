"""Keeps every test, and every process that one starts, on this machine and out of the user's own settings."""

import os
import shutil

import pytest

for name in [name for name in os.environ if name.startswith(("PREFECT_", "DASK_", "AWS_", "FSSPEC_"))]:
    del os.environ[name]
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)


@pytest.fixture(scope="session", autouse=True)
def prefect_home(tmp_path_factory):
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))


@pytest.fixture(scope="session")
def cluster():
    """Two local workers."""
    from gridrisk.cluster.connection import Cluster
    from gridrisk.cluster.spec import Local

    with Cluster(Local(workers=2)) as cluster:
        cluster.client.wait_for_workers(2, timeout=120)
        yield cluster


STAY_ON_THIS_MACHINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture
def page():
    """In headless Chromium."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=STAY_ON_THIS_MACHINE)
        page = browser.new_page()
        page.set_default_timeout(90_000)
        yield page
        browser.close()


def pytest_runtest_setup(item):
    if item.get_closest_marker("system") and not os.environ.get("GRIDRISK_SYSTEM_TESTS"):
        pytest.skip("run by `make test-system`")
