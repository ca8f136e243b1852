"""Drives pypaimon or paimon-rust, as the argument says, on tables at WAREHOUSE/DATABASE.db/TABLE.

Each line of standard input is a command, as a JSON array, and is answered by a line with its "output" or "error":

    read TABLE           gives JSON lines, with values spelled as tamp spells them
    write TABLE ROWS...  has pypaimon create (k INT, v BIGINT) if need be, and commit each JSON array of rows
"""

import base64
import json
import math
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa  # type: ignore[import-untyped]


def open_table(library: str, location: Path, create: pa.Schema | None = None) -> Any:
    """The two libraries need different versions of pyarrow, so an interpreter has only one of them."""
    options, database = {"warehouse": str(location.parents[1])}, location.parent.stem
    name = f"{database}.{location.name}"
    if library == "paimon-rust":
        from pypaimon_rust.datafusion import PaimonCatalog

        return PaimonCatalog(options).get_table(name)

    from pypaimon import CatalogFactory, Schema  # type: ignore[import-not-found]

    catalog = CatalogFactory.create(options)
    if create is not None:
        catalog.create_database(database, True)
        catalog.create_table(name, Schema.from_pyarrow_schema(create, primary_keys=["k"], options={"bucket": "1"}), True)
    return catalog.get_table(name)


def write(library: str, location: Path, *commits: str) -> None:
    columns = pa.schema([pa.field("k", pa.int32(), nullable=False), pa.field("v", pa.int64())])
    table = open_table(library, location, columns)
    for rows in commits:
        writes = table.new_batch_write_builder()
        writer, commit = writes.new_write(), writes.new_commit()
        writer.write_arrow(pa.Table.from_pylist(json.loads(rows), columns))
        commit.commit(writer.prepare_commit())
        writer.close()
        commit.close()


def read(library: str, location: Path) -> Iterator[str]:
    reads = open_table(library, location).new_read_builder()
    reader, splits = reads.new_read(), reads.new_scan().plan().splits()
    batches = reader.read_arrow(splits) if library == "paimon-rust" else reader.to_arrow(splits).to_batches()
    for batch in batches:
        yield from map(spell, batch.to_struct_array())


def spell(value: pa.Scalar) -> str:
    """Goes by Arrow's own text where Python's types would lose digits or years."""
    kind = value.type
    if not value.is_valid:
        return "null"
    if pa.types.is_struct(kind):
        return "{" + ",".join(f"{json.dumps(name)}:{spell(field)}" for name, field in value.items()) + "}"
    if pa.types.is_map(kind):
        return "{" + ",".join(f"{json.dumps(str(entry[0]))}:{spell(entry[1])}" for entry in value.values) + "}"
    if pa.types.is_list(kind):
        return "[" + ",".join(map(spell, value.values)) + "]"
    if pa.types.is_floating(kind):
        return spell_float(value)
    if pa.types.is_temporal(kind):
        return json.dumps(spell_time(value))
    if pa.types.is_decimal(kind):
        return json.dumps(f"{value.as_py():f}")
    plain = value.as_py()
    return json.dumps(base64.b64encode(plain).decode() if isinstance(plain, bytes) else plain)


def spell_float(value: pa.Scalar) -> str:
    number = value.as_py()
    if not math.isfinite(number):
        return f'"{json.dumps(number)}"'
    shortest = Decimal(value.cast(pa.string()).as_py())
    if number == 0 or 1e-3 <= abs(number) < 1e7:
        return repr(float(shortest))
    digits, exponent = f"{shortest.normalize():E}".split("E")
    return f"{float(digits)}E{int(exponent)}"


def spell_time(value: pa.Scalar) -> str:
    zoned = getattr(value.type, "tz", None) is not None
    if zoned:
        value = value.cast(pa.timestamp(value.type.unit))
    text: str = value.cast(pa.string()).as_py().replace(" ", "T")
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return text + "Z" if zoned else text


def main(library: str) -> None:
    for line in sys.stdin:
        command, location, *args = json.loads(line)
        try:
            if command == "write":
                write(library, Path(location), *args)
            answer = {"output": "\n".join(read(library, Path(location))) if command == "read" else ""}
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
