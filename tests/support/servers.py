"""An S3 server on loopback that can be made to fail, and commands in processes of their own."""

import contextlib
import logging
import os
import subprocess
import sys
import threading

import fsspec
import s3fs
from moto.server import create_backend_app
from werkzeug.serving import make_server

LOOPBACK = "127.0.0.1"
SECRET = "dummy-secret-that-must-not-show"


class S3:
    """``fails(method, path)`` gives the status with which to answer in moto's place, if any."""

    def __init__(self):
        self.fails, self.failures, self._moto = None, 0, create_backend_app("s3")

    def __call__(self, environ, respond):
        if status := self.fails and self.fails(environ["REQUEST_METHOD"], environ["PATH_INFO"]):
            self.failures += 1
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            respond(f"{status} Failed", [("Content-Length", "0")])
            return []
        return self._moto(environ, respond)

    def keys(self, prefix="bucket"):
        return fsspec.filesystem("s3", use_listings_cache=False).find(prefix)


@contextlib.contextmanager
def s3_server(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(LOOPBACK, 0, s3 := S3(), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for name in [name for name in os.environ if name.upper().startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        # So that errors reach the package, and are not all mended by the client below it.
        "AWS_MAX_ATTEMPTS": "1",
        "NO_PROXY": LOOPBACK,
    }.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    fsspec.filesystem("s3").call_s3("create_bucket", Bucket="bucket")
    try:
        yield s3
    finally:
        server.shutdown()
        server.server_close()


@contextlib.contextmanager
def started(*arguments, **options):
    """A command that runs on. Read its progress from ``stderr``."""
    command = [sys.executable, "-m", "cubesar", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(process, words):
    lines = []
    while not lines or words not in lines[-1]:
        lines.append(process.stderr.readline())
        assert lines[-1], "".join(lines)
