"""Who did something, as a request says it and as an answer shows it."""

import time
from datetime import datetime
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from graphtide.stream.journal import Signature
from graphtide.stream.moments import moment


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    by: str | None = Field(default=None, max_length=200, description="Who you are.")
    note: str | None = Field(default=None, max_length=2_000)

    def signed(self) -> Signature:
        return Signature(at=time.time_ns() // 1_000, by=self.by or None, note=self.note or None)


class Signed(BaseModel):
    at: datetime
    by: str | None
    note: str | None

    @classmethod
    def of(cls, signature: Signature) -> Self:
        return cls(at=moment(signature.at), by=signature.by, note=signature.note)
