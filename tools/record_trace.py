"""Record the book's default trace: H.264 video that ffmpeg streams over loopback.

    python tools/record_trace.py qlib/traffic/video.csv.gz

Needs Linux, for the kernel's time stamps, and ffmpeg with libx264. It needs no privileges: it
listens on a port of its own on 127.0.0.1 and sees no other traffic. The film is made of ffmpeg's
test patterns, so no footage is needed either. Timing differs a little from run to run.
"""

import argparse
import gzip
import random
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

FRAME = "size=480x270:rate=25"
SCENES = (
    f"testsrc2={FRAME}",
    f"mandelbrot={FRAME}:maxiter=200",
    f"smptebars={FRAME},noise=alls=9:allf=t",
    f"testsrc={FRAME},rotate=t/2",
    "life=size=60x34:rate=25:seed=1:mold=10,scale=480:270",
    "cellauto=size=120x68:rate=25:rule=110:seed=1,scale=480:270",
)
HEADERS = 14 + 20 + 8
"""Ethernet, IPv4 and UDP: what a capture of the loopback interface adds to the payload."""
SO_TIMESTAMPNS = 35
FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "error")


def encode(film: Path, seconds: int) -> None:
    """Scenes of 1 to 5 seconds at constant quality, so that the bit rate follows the picture."""
    rng, inputs, count, left = random.Random(1), [], 0, seconds
    while left:
        length = min(rng.randint(1, 5), left)
        scene = f"{rng.choice(SCENES)},setsar=1,format=yuv420p"
        inputs += ["-f", "lavfi", "-t", str(length), "-i", scene]
        count, left = count + 1, left - length
    codec = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-g", "50", "-bf", "0"]
    join = ["-filter_complex", f"concat=n={count}"]
    subprocess.run([*FFMPEG, *inputs, *join, *codec, "-threads", "1", str(film)], check=True)


def stream(film: Path, port: int) -> list[tuple[int, int]]:
    """Play the film in real time as RTP; return each packet's time in nanoseconds and length."""
    packets, numbers = [], []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 23)
        listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        listener.bind(("127.0.0.1", port))
        listener.settimeout(1)
        target = f"udp://127.0.0.1:{listener.getsockname()[1]}?pkt_size=1400"
        rtp = ["-c", "copy", "-f", "rtp", "-rtpflags", "skip_rtcp", target]
        command = [*FFMPEG, "-re", "-i", str(film), *rtp]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as sender:
            while True:
                try:
                    payload, [(_, _, stamp)], _, _ = listener.recvmsg(2048, 64)
                except TimeoutError:
                    if sender.poll() is None:
                        continue
                    break
                whole, nanoseconds = struct.unpack("ll", stamp)
                packets.append((whole * 10**9 + nanoseconds, len(payload) + HEADERS))
                numbers.append(int.from_bytes(payload[2:4]))
    if sender.returncode or not packets:
        sys.exit("ffmpeg could not stream the film.")
    if any((number - numbers[0] - i) % 65536 for i, number in enumerate(numbers)):
        sys.exit("RTP sequence numbers are missing, so packets were lost. Try a quieter machine.")
    return packets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the gzipped table to write")
    parser.add_argument("--seconds", type=int, default=180, help="length of the film (180)")
    parser.add_argument("--port", type=int, default=0, help="port to listen on (any free one)")
    options = parser.parse_args()
    if sys.platform != "linux" or not shutil.which("ffmpeg"):
        parser.error("recording needs Linux and ffmpeg")
    if options.seconds < 1:
        parser.error(f"--seconds must be 1 or more, got {options.seconds}")
    with tempfile.TemporaryDirectory() as folder:
        film = Path(folder, "film.mp4")
        print("Encoding the film", file=sys.stderr)
        encode(film, options.seconds)
        print(f"Streaming it for {options.seconds} s", file=sys.stderr)
        packets = stream(film, options.port)
    rows = [f"{(time - packets[0][0]) / 1e9:.6f},{size}\n" for time, size in packets]
    about = "# H.264 over RTP from ffmpeg, on loopback. Made by tools/record_trace.py.\n"
    table = "".join([about, "time_s,length_bytes\n", *rows])
    options.out.write_bytes(gzip.compress(table.encode(), mtime=0))
    print(f"Wrote {len(rows):,} packets to {options.out}", file=sys.stderr)


if __name__ == "__main__":
    main()
