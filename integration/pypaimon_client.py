"""Drives pypaimon on a table (k INT, v BIGINT) at WAREHOUSE/shop.db/t.

write TABLE ROWS... creates it if need be, and commits each JSON array of rows; read TABLE prints JSON lines.
"""

import json
import sys
from pathlib import Path

import pyarrow as pa  # type: ignore[import-untyped]
from pypaimon import CatalogFactory, Schema  # type: ignore[import-not-found]

COLUMNS = pa.schema([pa.field("k", pa.int32(), nullable=False), pa.field("v", pa.int64())])


def main(command: str, location: str, *commits: str) -> None:
    path = Path(location)
    database = path.parent.stem
    name = f"{database}.{path.name}"
    catalog = CatalogFactory.create({"warehouse": str(path.parents[1])})
    catalog.create_database(database, True)
    catalog.create_table(name, Schema.from_pyarrow_schema(COLUMNS, primary_keys=["k"], options={"bucket": "1"}), True)
    table = catalog.get_table(name)
    if command == "read":
        reads = table.new_read_builder()
        for row in reads.new_read().to_arrow(reads.new_scan().plan().splits()).to_pylist():
            print(json.dumps(row))
    for rows in commits:
        writes = table.new_batch_write_builder()
        write, commit = writes.new_write(), writes.new_commit()
        write.write_arrow(pa.Table.from_pylist(json.loads(rows), COLUMNS))
        commit.commit(write.prepare_commit())
        write.close()
        commit.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
