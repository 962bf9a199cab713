"""Asking a daemon for its /status."""

import http.client
import json
from contextlib import closing
from typing import Any


def status_at(address: str) -> dict[str, Any]:
    """Raises `OSError` unless a daemon answers, and is ready."""
    try:
        with closing(http.client.HTTPConnection(address, timeout=5)) as connection:
            connection.request("GET", "/status")
            body = (response := connection.getresponse()).read()
        if response.status == 503:
            raise OSError(body.decode(errors="replace").strip()[:100])
        status = json.loads(body)
        if not all("link" in link for link in status["links"]):
            raise ValueError
    except http.client.HTTPException as error:
        raise OSError(str(error)) from None
    except (ValueError, KeyError, TypeError):
        raise OSError("what answers there is not qptd") from None
    return status
