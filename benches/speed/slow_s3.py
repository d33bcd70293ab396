"""An S3 server (moto) on loopback that answers every request 50 ms late."""

import logging
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

DELAY_SECONDS = 0.05


@contextmanager
def serve() -> Iterator[dict[str, str]]:
    """Yields the environment of a client. The server has the bucket `lab`."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = DomainDispatcherApplication(create_backend_app)

    def late(request: Any, respond: Any) -> Any:
        time.sleep(DELAY_SECONDS)
        return moto(request, respond)

    server = make_server("127.0.0.1", 0, late, threaded=True)
    threading.Thread(target=server.serve_forever).start()
    try:
        endpoint = f"http://127.0.0.1:{server.server_port}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{endpoint}/lab", method="PUT"))
        yield {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "benchmark",
            "AWS_SECRET_ACCESS_KEY": "benchmark",
        }
    finally:
        server.shutdown()
