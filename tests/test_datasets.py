import codecs
import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from safebayes_lite import datasets
from safebayes_lite.datasets import (
    fetch_london_no2,
    fetch_seattle,
    load_seattle_recent,
    make_example1,
)

CSV = b'"date","max_temperature"\n"1900-01-01",32\n"1900-01-02",212\n"1900-01-03",-40\n'
CELSIUS = [0, 100, -40]


def test_example1_has_the_stated_distribution():
    n = 20_000
    X, y = make_example1(n, sigma=2.0, easy_fraction=0.3, random_state=0)
    easy = y == 0
    assert X.shape == (n, 1)
    np.testing.assert_array_equal(X[:, 0] == 0, easy)
    x, y = X[~easy, 0], y[~easy]
    assert stats.binomtest(easy.sum(), n, 0.3).pvalue > 1e-3
    assert stats.kstest(x, stats.uniform(-1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(y, stats.norm(0, 2).cdf).pvalue > 1e-3
    assert stats.pearsonr(x, y).pvalue > 1e-3
    # The same tests reject nearby alternatives.
    assert stats.binomtest(easy.sum(), n, 0.33).pvalue < 1e-6
    assert stats.kstest(x, stats.uniform(-1, 2.1).cdf).pvalue < 1e-6
    assert stats.kstest(y, stats.norm(0, 2.3).cdf).pvalue < 1e-6


@given(n=st.integers(1, 50), extra=st.integers(0, 50), seed=st.integers(0, 2**32))
def test_a_longer_sample_extends_a_shorter_one(n, extra, seed):
    X, y = make_example1(n, random_state=seed)
    longer_X, longer_y = make_example1(n + extra, random_state=seed)
    np.testing.assert_array_equal(longer_X[:n], X)
    np.testing.assert_array_equal(longer_y[:n], y)


def test_a_generator_gives_a_new_sample_each_time():
    rng = np.random.default_rng(0)
    first, second = (make_example1(easy_fraction=0, random_state=rng)[1] for _ in range(2))
    assert (first != second).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_samples", 0),
        ("n_samples", 2.5),
        ("sigma", -1),
        ("sigma", np.nan),
        ("sigma", np.inf),
        ("easy_fraction", 50),
        ("easy_fraction", np.nan),
    ],
)
def test_example1_names_the_bad_argument(name, value):
    with pytest.raises(ValueError, match=name):
        make_example1(**{name: value})


def test_packaged_seattle_years_are_complete_and_in_celsius():
    temperature = load_seattle_recent()
    assert list(temperature.index) == list(pd.date_range("2012-01-01", "2015-12-31"))
    assert temperature.between(-10, 40).all()


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.hits += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.body)))
        self.end_headers()
        self.wfile.write(self.server.body[: self.server.hang_up_after])

    def log_message(self, *args):
        pass


def pin(monkeypatch, name, url, content):
    pinned = datasets._PinnedFile(url, hashlib.sha256(content).hexdigest())
    monkeypatch.setattr(datasets, name, pinned)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("SAFEBAYES_DATA", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def server(cache, monkeypatch):
    """A loopback server that stands in for both publishers."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.hits, server.status, server.body, server.hang_up_after = 0, 200, CSV, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        pin(monkeypatch, "_SEATTLE", f"{server.url}/weather.csv", CSV)
        pin(monkeypatch, "_LONDON", f"{server.url}/air.rda", b"")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def own_folder(server, tmp_path, monkeypatch):
    folder = tmp_path / "mes données"
    folder.mkdir()
    monkeypatch.setenv("SAFEBAYES_DATA", str(folder))
    return folder


def assert_says_what_to_do(raised, path):
    pinned = datasets._SEATTLE
    for fact in (pinned.url, pinned.sha256, str(path), "SAFEBAYES_DATA"):
        assert fact in str(raised.value)


def test_seattle_is_downloaded_once_and_converted_to_celsius(server, cache):
    for download in (True, True, False):
        temperature = fetch_seattle(download=download)
        assert list(temperature) == CELSIUS
        assert list(temperature.index) == list(pd.date_range("1900-01-01", periods=3))
    assert server.hits == 1
    assert list(cache.iterdir()) == [cache / "weather.csv"]


def test_london_keeps_its_missing_hours(server, tmp_path, monkeypatch):
    table = pd.DataFrame({"date": [0.0, 3600.0, 7200.0], "no2": [1.5, np.nan, 3.0]})
    rdata.write_rda(tmp_path / "air.rda", {"aqroadside": table})
    server.body = (tmp_path / "air.rda").read_bytes()
    pin(monkeypatch, "_LONDON", f"{server.url}/air.rda", server.body)
    no2 = fetch_london_no2()
    np.testing.assert_array_equal(no2, [1.5, np.nan, 3.0])
    assert list(no2.index) == list(pd.date_range("1970-01-01", periods=3, freq="h"))


@pytest.mark.parametrize(
    ("attribute", "value", "error"),
    [
        pytest.param("body", CSV[:-4], ValueError, id="truncated file"),
        pytest.param("body", b"<html>Please log in</html>", ValueError, id="wrong file"),
        pytest.param("hang_up_after", 20, FileNotFoundError, id="dropped connection"),
    ],
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(
    server, cache, monkeypatch, attribute, value, error
):
    with monkeypatch.context() as fault:
        fault.setattr(server, attribute, value)
        with pytest.raises(error) as raised:
            fetch_seattle()
    assert_says_what_to_do(raised, cache / "weather.csv")
    assert list(cache.iterdir()) == []
    assert list(fetch_seattle()) == CELSIUS


def test_a_withdrawn_file_cannot_be_had(server, cache):
    server.status = 404
    with pytest.raises(FileNotFoundError, match="404") as raised:
        fetch_seattle()
    raised.value.__cause__.response.close()  # pooch leaves it to the garbage collector.
    assert_says_what_to_do(raised, cache / "weather.csv")
    assert list(cache.iterdir()) == []


def test_an_interrupted_download_leaves_nothing(server, cache, monkeypatch):
    def interrupt(self, url, output_file, _pooch):
        with open(output_file, "wb") as file:
            file.write(CSV[:20])
        raise KeyboardInterrupt

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fetch_seattle()
    assert list(cache.iterdir()) == []


def test_following_the_advice_works_when_the_server_is_unreachable(server, cache, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        pin(monkeypatch, "_SEATTLE", f"http://127.0.0.1:{deaf.getsockname()[1]}/weather.csv", CSV)
        with pytest.raises(FileNotFoundError, match="Could not download") as raised:
            fetch_seattle()
        assert_says_what_to_do(raised, cache / "weather.csv")
        (cache / "weather.csv").write_bytes(CSV)
        assert list(fetch_seattle()) == CELSIUS


@pytest.mark.parametrize("fetch", [fetch_seattle, fetch_london_no2])
def test_download_false_makes_no_request(server, fetch):
    with pytest.raises(FileNotFoundError, match="not in the cache"):
        fetch(download=False)
    assert server.hits == 0


def test_the_suite_itself_downloads_from_no_other_address(server, monkeypatch):
    pin(monkeypatch, "_SEATTLE", f"http://localhost:{server.server_port}/weather.csv", CSV)
    with pytest.raises(FileNotFoundError, match="tests do not download"):
        fetch_seattle()
    assert server.hits == 0


def test_own_folder_replaces_the_download(server, own_folder):
    with pytest.raises(FileNotFoundError) as raised:
        fetch_seattle()
    assert_says_what_to_do(raised, own_folder / "weather.csv")
    assert list(own_folder.iterdir()) == []
    (own_folder / "weather.csv").write_bytes(CSV)
    assert list(fetch_seattle()) == CELSIUS
    assert server.hits == 0


def test_an_empty_variable_counts_as_unset(server, monkeypatch):
    monkeypatch.setenv("SAFEBAYES_DATA", "")
    assert list(fetch_seattle()) == CELSIUS
    assert server.hits == 1


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(b"", id="empty"),
        pytest.param(CSV[:-2], id="truncated"),
        pytest.param(CSV.replace(b"\n", b"\r\n"), id="Windows line ends"),
        pytest.param(codecs.BOM_UTF8 + CSV, id="byte-order mark"),
        pytest.param(CSV.replace(b",", b";"), id="semicolons"),
    ],
)
def test_an_altered_local_file_is_refused_and_left_alone(own_folder, content):
    path = own_folder / "weather.csv"
    path.write_bytes(content)
    with pytest.raises(ValueError, match="wrong checksum") as raised:
        fetch_seattle()
    assert_says_what_to_do(raised, path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("module", "load"),
    [("pooch", fetch_seattle), ("rdata", fetch_london_no2), ("vega_datasets", load_seattle_recent)],
)
def test_a_missing_dependency_names_the_extra(server, monkeypatch, module, load):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"{module}, from the 'data' extra"):
        load()


def test_real_seattle_file_agrees_with_the_packaged_years(real_data):
    temperature, _ = real_data
    assert list(temperature.index) == list(pd.date_range("1948-01-01", "2017-12-14"))
    assert temperature.notna().all()
    recent = load_seattle_recent()
    assert (temperature.loc[recent.index] - recent).abs().max() < 0.1
    assert (temperature.shift().loc[recent.index] - recent).abs().max() > 5


@pytest.mark.parametrize(
    ("monday", "missing", "mean"),
    [("2013-01-07", 33, 88.0), ("2014-01-06", 13, 103.3), ("2015-01-05", 11, 84.9)],
)
def test_real_london_file_holds_the_papers_windows(real_data, monday, missing, mean):
    _, no2 = real_data
    window = no2.loc[pd.date_range(monday, periods=4 * 7 * 24, freq="h")]
    assert window.isna().sum() == missing
    assert window.mean() == pytest.approx(mean, abs=0.05)
