import shutil
import threading
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]


@pytest.fixture(scope="session")
def site(request):
    """The folder of the rendered book."""
    folder = request.config.getoption("--site")
    if folder is None:
        pytest.skip("needs the rendered book: run `make test-site`")
    assert (folder / "index.html").is_file(), f"no rendered book in {folder}"
    return folder.resolve()


@pytest.fixture(scope="session")
def browser(site):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            # With none on the PATH, Playwright looks for the browser that it installs itself.
            executable_path=next(filter(None, map(shutil.which, BROWSERS)), None),
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"],
        )


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="session")
def serve():
    """Serve a folder on loopback, below the root as GitHub Pages does, and return its address."""
    with ExitStack() as stack:

        def start(folder):
            handler = partial(QuietHandler, directory=folder.parent)
            server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
            threading.Thread(target=server.serve_forever, args=(0.05,)).start()
            stack.callback(server.shutdown)
            return f"http://127.0.0.1:{server.server_port}/{folder.name}/"

        yield start
