"""Small inputs of the kinds that have broken other simulators."""

import gzip
import struct
import tracemalloc

import pyarrow as pa
import pytest

import cachesim
from cachesim import CachesimError
from tests.helpers import run, run_json


@pytest.fixture
def trace(write):
    def from_words(words):
        header = "id,size\n" if ":" in words else ""
        return write(header + "".join(word.replace(":", ",") + "\n" for word in words.split()))

    return from_words


def score(path, cache, policy="lru", **options):
    result = cachesim.simulate(path, policy, cache, **options)
    return result.hits, result.requests


@pytest.mark.parametrize(
    ("words", "cache", "policy", "expected"),
    [
        ("1e3 1000 1e3", 9, "lru", (1, 3)),
        ("1000 01000 +1000 1000.0 -0 0 00", 9, "lru", (0, 7)),
        ("18446744073709551615 18446744073709551614 -1 0 18446744073709551615 0", 9, "lru", (2, 6)),
        (
            "18446744073709551616 0 18446744073709551617 1 -1 -18446744073709551615",
            9,
            "lru",
            (0, 6),
        ),
        (" ".join(["x" * 5000] * 2), 9, "lru", (1, 2)),
        ("a:4 b:100 a:4 b:100", "9B", "lru", (1, 4)),
        ("a:4 b:4 a:8 b:4", "10B", "lru", (2, 4)),
        ("a:3000000000 b:3000000000 a:3000000000", "4GiB", "lru", (0, 3)),
        ("a:4294967297 a:4294967297", "8gib", "lru", (1, 2)),
        ("a:0 a:0 b:5 b:5", "10B", "lru", (2, 4)),
        ("a:0 a:0 b:5 b:5", "10B", "gdsf", (2, 4)),
        ("a b a", 1, "belady", (0, 3)),
        ("a b a", 1, "belady:bypass=true", (1, 3)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_small_traces(trace, words, cache, policy, expected):
    assert score(trace(words), cache, policy) == expected


def test_byte_counts_pass_64_bits(trace):
    result = cachesim.simulate(trace(f"a:{2**62} " * 5), "lru", 1)
    assert (result.bytes_requested, result.bytes_hit) == (5 * 2**62, 4 * 2**62)


def test_a_huge_size_does_not_fit_oracle_general(trace, tmp_path):
    done = run("convert", trace("a:4294967297 a:4294967297"), "-o", tmp_path / "out.bin")
    assert done.returncode == 1
    assert "32 bits" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["trace"]


def test_a_negative_size_names_its_line(trace):
    with pytest.raises(CachesimError, match=r"line 3: the size .*a,-5"):
        score(trace("b:1 a:-5"), 1)


def test_bytes_need_sizes(trace):
    with pytest.raises(CachesimError, match="has no sizes"):
        score(trace("a b"), "1GB")


def test_a_share_from_a_pipe():
    (result,) = run_json(
        "simulate", "-", "--policy", "lru", "--cache", "10%", stdin="\n".join("abcdefghij")
    )
    assert (result["capacity"], result["hits"], result["requests"]) == (1, 0, 10)


def test_beladys_example_from_a_pipe():
    results = run_json(
        "compare",
        "-",
        "--policy",
        "belady,fifo,lru",
        "--cache",
        "3",
        stdin="\n".join("123412512345"),
    )
    assert [result["origin_fetches"] for result in results] == [7, 9, 10]


def test_warm_up(trace):
    path = trace("a b a b")
    assert [score(path, 2, warmup=n) for n in (0, 1, 2, 3, "50%")] == [
        (2, 4),
        (2, 3),
        (2, 2),
        (1, 1),
        (2, 2),
    ]
    with pytest.raises(CachesimError, match="covers all 4 requests"):
        score(path, 2, warmup=4)


def test_equal_times(write):
    assert score(write("time,id\n0,a\n0,b\n0,a\n0,b\n"), 2) == (2, 4)


def test_time_running_backwards(write, notices):
    path = write("time,id\n10,a\n5,b\n11,a\n")
    assert score(path, 1) == (0, 3)
    assert "backwards 1 time." in notices.text
    assert "--sort" in notices.text
    assert score(cachesim.read_trace(path, sort=True), 1) == (1, 3)


def test_compressed_and_joined(write):
    frames = b"".join(pa.compress(half, "zstd", asbytes=True) for half in (b"a\nb\n", b"a\nb\n"))
    for content in (b"a\nb\na\nb\n", gzip.compress(b"a\nb\na\nb\n"), frames):
        assert score(write(content), 2) == (2, 4)


def test_truncated_and_empty(write):
    records = b"".join(struct.pack("<IQIq", 1, n, 10, -1) for n in range(3))
    zipped = gzip.compress("\n".join(map(str, range(5000))).encode())
    for content, cause in (
        (records[:50], "truncated"),
        (zipped[: len(zipped) // 2], "truncated"),
        (b"", "no requests"),
    ):
        with pytest.raises(CachesimError, match=cause):
            score(write(content), 2)


@pytest.mark.parametrize("policy", ["lru", "arc", "s3-fifo", "lhd"])
def test_memory_does_not_follow_capacity(trace, policy):
    path, peaks = trace(" ".join(f"{n}:10" for n in range(10))), []
    for cache in ("1MiB", "1MiB", "1TiB"):
        tracemalloc.start()
        score(path, cache, policy)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2**21


def test_a_vast_gap_in_time(write):
    path = write(f"time,id\n0,a\n{10**15},a\n")
    with pytest.raises(CachesimError, match="limit of 5,000,000 windows"):
        score(path, 1, window="1h")
    for policy in (
        "deepcache-lru:window=1h",
        "pa-cache:window=1h",
        "p-optimal-lru",
        "fnn:frame=1h",
        "popcaching",
    ):
        assert score(path, 1, policy)[0] >= 1


def test_a_share_as_window_leaves_no_stub_at_the_end():
    timeline = cachesim.simulate(list(range(103)), "lru", 5, window="25%").timeline
    assert [window["requests"] for window in timeline] == [26, 26, 26, 25]
