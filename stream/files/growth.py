"""How much a file may unpack to, so that the cost of reading it follows its size on disk."""

from dataclasses import dataclass

# A short line or row costs more than its bytes do: each may become a rejection.
LEAST_LINE_BYTES = 16


@dataclass(frozen=True)
class Growth:
    times: int  # its size on disk
    free_bytes: int  # what any file may unpack to, however small
    holds_for: str

    def allowed(self, size: int) -> int:
        return max(self.times * size, self.free_bytes)

    def refusal(self, size: int) -> str:
        return (
            f"its {size:,} bytes unpack to more than {self.allowed(size) >> 20:,} MiB or "
            f"{self.allowed(size) // LEAST_LINE_BYTES:,} lines, which exceeds the limit for "
            f"{self.holds_for}"
        )


# DARPA's connections, a very repetitive log, shrink 51 times under gzip and 95 times as Parquet.
STREAMED = Growth(500, 128 << 20, "a file of that size")
HELD = Growth(100, 8 << 20, "JSON, GML or GraphML of that size")
