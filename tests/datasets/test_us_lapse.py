"""The fetcher, against a server on this machine only."""

import hashlib
import socket
import threading
from functools import partial
from http.server import (
    BaseHTTPRequestHandler,
    HTTPServer,
    SimpleHTTPRequestHandler,
    ThreadingHTTPServer,
)

import pandas as pd
import pytest

from sklearn_lapse.datasets import _us_lapse, fetch_us_lapse
from sklearn_lapse.datasets._us_lapse import download

FILE = "uslapseagent.rda"


@pytest.fixture(autouse=True)
def closed_address(monkeypatch):
    """Replace the real address by a loopback port that is held but not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{held.getsockname()[1]}/{FILE}"
        monkeypatch.setattr(_us_lapse, "_URL", address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield address


@pytest.fixture
def mirror(data_folder):
    handler = partial(SimpleHTTPRequestHandler, directory=data_folder)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()
        thread.join()


def test_it_downloads_once_and_matches_the_csv(mirror, tmp_path, data_folder):
    policies = fetch_us_lapse(data_home=tmp_path, url=mirror + FILE)
    expected = pd.read_csv(data_folder / "cas_uslapseagent.csv.gz", parse_dates=[0])
    assert policies.frame.to_dict("list") == expected.drop(columns="DJIA").to_dict(
        "list"
    )
    assert policies.data.shape == (29_317, 7)
    assert (policies.target == "surrender").sum() == 11_098
    assert policies.duration.max() == 62.09 / 4
    assert "Milhaud" in policies.DESCR
    cached = fetch_us_lapse(data_home=tmp_path, n_retries=0)  # its address is closed
    assert cached.frame.equals(policies.frame)


def test_a_wrong_download_is_refused_and_not_kept(mirror, tmp_path):
    with pytest.raises(OSError, match=r"SHA256 checksum .* differs"):
        fetch_us_lapse(data_home=tmp_path, url=mirror + "cas_lossalae.csv")
    assert not list((tmp_path / "sklearn_lapse").iterdir())


def test_a_damaged_cache_is_replaced(mirror, tmp_path):
    (tmp_path / "sklearn_lapse").mkdir()
    (tmp_path / "sklearn_lapse" / FILE).write_bytes(b"half a file")
    with pytest.raises(OSError, match="fails its checksum"):
        fetch_us_lapse(data_home=tmp_path, download_if_missing=False)
    with pytest.warns(UserWarning, match="re-downloading"):
        assert len(fetch_us_lapse(data_home=tmp_path, url=mirror + FILE).data) == 29_317


@pytest.mark.parametrize("may_download", [True, False])
def test_offline_it_says_what_to_put_where(
    may_download, closed_address, tmp_path, monkeypatch
):
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    with pytest.raises(OSError, match="is not in the cache") as error:
        fetch_us_lapse(download_if_missing=may_download, n_retries=0)
    assert f"Download {closed_address}" in str(error.value)
    assert f"save it as {tmp_path / 'sklearn_lapse' / FILE}" in str(error.value)


@pytest.fixture
def flaky():
    """Serve b"data" at the last of the failures that the path lists."""
    requests, release = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            step = [*self.path.split("/")[1:], "whole"][len(requests)]
            requests.append(step)
            if step == "stall":
                release.wait(30)
            elif step.isdigit():
                self.send_error(int(step))
            elif step != "drop":
                self.send_response(200)
                self.send_header("Content-Length", "4")
                self.end_headers()
                self.wfile.write(b"data" if step == "whole" else b"da")

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}/", requests
        release.set()
        server.shutdown()
        thread.join()


def test_failures_that_may_pass_are_retried(flaky, tmp_path):
    (address, requests), checksum = flaky, hashlib.sha256(b"data").hexdigest()
    download(address + "drop/half/stall/503", tmp_path / "file", checksum, 4, 0, 1.0)
    assert len(requests) == 5
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"data"]


@pytest.mark.parametrize(("failures", "count"), [("404", 1), ("drop/stall", 2)])
def test_it_gives_up(flaky, tmp_path, failures, count):
    options = {"n_retries": 1, "delay": 0, "timeout": 0.5}
    with pytest.raises(OSError, match="the download failed"):
        fetch_us_lapse(data_home=tmp_path, url=flaky[0] + failures, **options)
    assert len(flaky[1]) == count
