"""A backup as a file: a ZIP archive, whose checksums and closing directory show any damage.

    checkpoint-0, checkpoint-1, ...   one for each journal partition, all as of the same input
    backup.json                       the Manifest

Each checkpoint has a format of its own, and is upgraded as any other when it is loaded.
"""

import io
import json
import zipfile
from typing import Any, BinaryIO, Literal, NamedTuple

from pydantic import BaseModel, PositiveInt

from graphtide.stream.errors import GraphtideError

FORMAT = 1

_MANIFEST = "backup.json"
_ZIP_MAGIC = b"PK"


class InputPartition(BaseModel):
    offset: int  # the next to read
    metadata: str  # that ingest committed with it
    records: dict[int, int]  # by offset, a CRC-32 of the first few and the last few read


class Unpublished(BaseModel):
    """Output that the checkpoints have behind them, and that no tracker had published yet."""

    topic: Literal["alerts", "snapshots", "rejected", "scores"]
    key: str | None
    value: str


class Manifest(BaseModel):
    format: int = FORMAT
    time: int  # when it was begun, in microseconds
    settings: dict[str, Any]  # as in the journal
    mapping: dict[str, Any] = {}
    journal_partitions: PositiveInt
    input_topic: str
    input_id: str
    input: dict[int, InputPartition]
    graphs: int
    unpublished: list[Unpublished]


class Backup(NamedTuple):
    manifest: Manifest
    checkpoints: list[bytes]


def write_backup(file: BinaryIO, backup: Backup) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for number, checkpoint in enumerate(backup.checkpoints):
            archive.writestr(f"checkpoint-{number}", checkpoint)
        archive.writestr(_MANIFEST, backup.manifest.model_dump_json())


def is_backup(saved: bytes) -> bool:
    return saved.startswith(_ZIP_MAGIC)


def read_backup(saved: bytes) -> Backup:
    """Raises GraphtideError unless all of it is as it was written."""
    if not is_backup(saved):
        raise GraphtideError("it is not a graphtide backup")
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            stored = json.loads(archive.read(_MANIFEST))
            if (version := stored["format"]) > FORMAT:
                raise GraphtideError(f"it has format {version}, which needs a newer graphtide")
            manifest = Manifest.model_validate(stored)
            numbers = range(manifest.journal_partitions)
            return Backup(manifest, [archive.read(f"checkpoint-{number}") for number in numbers])
    except (GraphtideError, MemoryError):
        raise
    except Exception as error:  # zipfile raises a dozen kinds, by where the damage is
        cause = " ".join(str(error).split())
        raise GraphtideError(f"it is damaged, cut short or no backup ({cause:.200})") from None
