"""Lines of the log stay whole, though several processes write to one stream."""

import io

from creditgate.core import logs


class RecordedWrites(io.RawIOBase):
    def __init__(self):
        self.writes = []

    def writable(self):
        return True

    def write(self, data):
        self.writes.append(bytes(data))
        return len(data)


def test_each_write_holds_whole_lines_and_fits_a_pipe(monkeypatch):
    stream = RecordedWrites()
    # As Python sets it up under PYTHONUNBUFFERED, which containers often have.
    monkeypatch.setattr("sys.stderr", io.TextIOWrapper(stream, encoding="utf-8", write_through=True))
    lines = [logs.line("info", "request", {"caller": "Łukasz" * (number % 40)}) for number in range(300)]
    logs.write_lines(lines)
    assert b"".join(stream.writes).decode().splitlines() == lines
    assert all(data.endswith(b"}\n") for data in stream.writes)
    assert max(map(len, stream.writes)) <= 4096  # PIPE_BUF, in pipe(7).
    assert len(stream.writes) < len(lines) / 10
