"""How large a file may be. Each limit is checked before the memory for it is taken."""

from dataclasses import dataclass

from closemark.core.errors import DataError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str

    def check(self, found: int, where: str) -> None:
        if found > self.most:
            raise DataError(
                f"{where} is past the limit of {self.most:,} {self.unit}. Split it, or leave out "
                "what the feed does not need."
            )


FILE_BYTES = Limit(512 << 20, "bytes in a file")
UNPACKED_BYTES = Limit(512 << 20, "bytes once unpacked")
PARTS = Limit(10_000, "files in an archive")
COLUMNS = Limit(1_000, "columns")
CELLS = Limit(150_000_000, "cells (rows times columns)")
SHEET_CELLS = Limit(30_000_000, "cells in a sheet (rows times columns, up to the last one used)")
