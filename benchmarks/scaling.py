"""Ten times the work against one time the work."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qlib
from benchmarks.speed import Row, modulated_loss, poisson_loss, race, same, simulate, within
from qlib import traffic


def _peak_megabytes(work: Callable[[], Any]) -> float:
    """What Python and NumPy allocate; the buffers of the CSV parser are not counted."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _memory(works: list[Any], most: float) -> Row:
    large, small = map(_peak_megabytes, works)
    verdict = [f"{large / small:.2f} × the memory", f"≤ {most:g}"]
    met = "yes" if large <= most * small else "**no**"
    return ["Its peak memory", "the same", f"{large:.1f} MB", f"{small:.1f} MB", *verdict, met]


def _write_csv(path: Path, packets: int) -> None:
    with path.open("w") as file:
        file.write("time,size\n")
        file.writelines(f"{i / 997:.6f},{64 + i % 1437}\n" for i in range(packets))


def _write_pcap(path: Path, packets: int) -> None:
    """A capture that kept the first four bytes of each packet."""
    i = np.arange(packets)
    records = np.column_stack([i // 1000, i % 1000 * 1000, 0 * i + 4, 64 + i % 1437, 0 * i])
    header = np.array([0xA1B2C3D4, 0x00040002, 0, 0, 4, 1], "<u4")
    path.write_bytes(header.tobytes() + records.astype("<u4").tobytes())


def _read_and_replay(path: Path) -> int:
    trace = qlib.read_trace(path)
    traffic.replay_link(trace, speed=8e6, capacity=100)
    return len(trace.times)


def scaling() -> Iterator[Row]:
    for arrivals, loss, rounds in (("M", poisson_loss, 20), ("MMPP", modulated_loss, 2)):
        for letter, service in (("D", 1.0), ("M", qlib.exponential(1)), ("E₂", qlib.erlang(1, 2))):
            times, _ = race(*(partial(loss, service, k) for k in (10_000, 1000)), rounds=rounds)
            yield within(
                f"{arrivals}/{letter}/1/K, K = 10,000", "K = 1,000", times[0], times[1], 12
            )
    runs = [partial(simulate, horizon) for horizon in (1e7, 1e6)]
    times, _ = race(*runs, rounds=3)
    yield within("Simulating 10⁸ arrivals", "10⁷", times[0], times[1], 12)
    yield _memory(runs, 1.1)
    for kind, write in (("CSV", _write_csv), ("pcap", _write_pcap)):
        with tempfile.TemporaryDirectory() as folder:
            files = {packets: Path(folder, str(packets)) for packets in (10**7, 10**6)}
            for packets, path in files.items():
                write(path, packets)
            works = [partial(_read_and_replay, path) for path in files.values()]
            times, counts = race(*works, rounds=2)
            same(counts, list(files), rel=0)
            yield within(
                f"Reading and replaying 10⁷ packets, {kind}", "10⁶", times[0], times[1], 12
            )
            if kind == "CSV":
                yield _memory(works, 12)
