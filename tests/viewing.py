"""Serving the viewer in a test, and reading its pages."""

import html
import re
import threading
from contextlib import contextmanager
from pathlib import Path

import httpx
from llm_economist.viewer.server import Viewer


@contextmanager
def serving(root="runs", has_token=True):
    """A client that has opened the printed address, unless it is to have no token."""
    Path(root).mkdir(exist_ok=True)
    viewer = Viewer(root, port=0)
    thread = threading.Thread(target=viewer.serve)
    thread.start()
    try:
        base = f"http://127.0.0.1:{viewer.port}"
        with httpx.Client(base_url=base, follow_redirects=True, timeout=120) as client:
            client.address = viewer.address
            if has_token:
                client.get(viewer.address, follow_redirects=False)
            yield client
    finally:
        viewer.stop()
        thread.join()


def text_of(response):
    assert response.status_code == 200, response.text[-900:]
    markup = re.sub(r"<script.*?</script>", "", response.text, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())
