"""An S3 server and a web server on loopback, which can fail on request."""

import http.server
import os
import threading
import uuid
from dataclasses import dataclass, field
from urllib.parse import unquote

import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

from t2ff_dask.formats.storage import _retry
from t2ff_dask.formats.storage._locations import filesystem

SECRET = "dummy-secret-0123"


@dataclass
class Traffic:
    """The requests that a server has had. Those whose numbers are in `failing` get a 503."""

    requests: list = field(default_factory=list)
    failing: range = range(0)
    failed: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)

    def restart(self, failing=range(0)):
        self.requests, self.failing, self.failed = [], failing, 0

    def fails(self, request):
        with self.lock:
            is_failing = len(self.requests) in self.failing
            self.requests.append(request)
            self.failed += is_failing
            return is_failing


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(_retry, "PAUSES", (0,) * len(_retry.PAUSES))


@pytest.fixture(scope="module")
def s3_traffic():
    return Traffic()


class QuietHandler(WSGIRequestHandler):
    disable_nagle_algorithm = True

    def log(self, *arguments):
        pass


@pytest.fixture(scope="module")
def s3(s3_traffic):
    """The server's file system. Every client, in any process, can only find this server."""
    moto = DomainDispatcherApplication(create_backend_app).get_application(
        {"HTTP_HOST": "s3.amazonaws.com", "PATH_INFO": "/", "REQUEST_METHOD": "GET"}
    )

    def answer(environ, start_response):
        if not s3_traffic.fails((environ["REQUEST_METHOD"], environ["RAW_URI"])):
            return moto(environ, start_response)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response("503 Service Unavailable", [("Content-Length", "0")])
        return []

    server = make_server("127.0.0.1", 0, answer, threaded=True, request_handler=QuietHandler)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        fs = filesystem("s3://", {"endpoint_url": os.environ["AWS_ENDPOINT_URL"]})[0]
        yield fs
        type(fs).clear_instance_cache()
    server.shutdown()


@pytest.fixture
def options(s3):
    return {"endpoint_url": os.environ["AWS_ENDPOINT_URL"], "key": "dummy", "secret": SECRET}


@pytest.fixture
def bucket(s3):
    s3.mkdir(name := f"s3://{uuid.uuid4().hex}")
    return name


class Website(http.server.ThreadingHTTPServer):
    """Serves a folder and lists nothing, as hosts of data do."""

    query = ""
    has_ranges = has_head = has_dates = True
    cuts_short = 0
    absent = 404
    folder_index = 404

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), FileHandler)
        self.folder, self.traffic, self.statuses = folder, Traffic(), {}

    def __str__(self):
        return f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *arguments):
        """A client hangs up once it has what it needs."""


class FileHandler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        site, (name, _, query) = self.server, self.path[1:].partition("?")
        file, span = site.folder / unquote(name), self.headers["Range"]
        if site.traffic.fails((self.command, name, span)):
            return self.send_error(503)
        if query != site.query or name in site.statuses:
            return self.send_error(site.statuses.get(name, 403))
        if not file.is_file():
            return self.send_error(site.folder_index if file.is_dir() else site.absent)
        content = file.read_bytes()
        if span and site.has_ranges:
            first, last = span.removeprefix("bytes=").split("-")
            content = content[int(first) : int(last) + 1 if last else None]
        self.send_response(206 if span and site.has_ranges else 200)
        self.send_header("Content-Length", str(len(content)))
        if site.has_dates:
            self.send_header("ETag", f'"{file.stat().st_mtime_ns}"')
        self.end_headers()
        if site.cuts_short and self.command == "GET":
            site.cuts_short, content = site.cuts_short - 1, content[: len(content) // 2]
        self.wfile.write(content if self.command == "GET" else b"")

    def do_HEAD(self):
        return self.do_GET() if self.server.has_head else self.send_error(405)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def website(tmp_path):
    with Website(tmp_path) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
