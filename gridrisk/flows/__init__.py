"""All that needs Prefect. Nothing outside this package imports it."""

import os
from urllib.request import getproxies

# Prefect reads these when it is imported. They turn off its analytics.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

# A company's web proxy cannot reach a server on this machine.
if "127.0.0.1" not in (_direct := getproxies().get("no", "")) and getproxies().keys() & {"http", "all"}:
    os.environ["no_proxy"] = f"{_direct},127.0.0.1".lstrip(",")
