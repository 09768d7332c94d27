"""Message records, batch bodies and properties, written independently of the C code."""

import io
import ipaddress
import struct
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

MAGIC = 0xDAA320A7
MAGIC_LONG_TOPIC = 0xDAA320AB
BORN_HOST_V6 = 0x10
STORE_HOST_V6 = 0x20


@dataclass(frozen=True)
class Record:
    topic: str
    queue_id: int
    queue_offset: int
    body: bytes
    properties: dict[str, str]
    log_offset: int
    size: int
    flag: int
    sys_flag: int
    born_ms: int
    born_host: tuple[str, int]
    store_ms: int
    store_host: tuple[str, int]
    reconsume_times: int
    half_offset: int

    @property
    def offset_id(self) -> str:
        """The `msgId` that the send was answered with."""
        host, port = self.store_host
        packed = ipaddress.ip_address(host).packed + struct.pack(">iq", port, self.log_offset)
        return packed.hex().upper()


def encode_properties(properties: Mapping[str, object]) -> str:
    return "".join(f"{name}\x01{value}\x02" for name, value in properties.items())


def decode_properties(text: str) -> dict[str, str]:
    pairs = (pair.partition("\x01") for pair in text.split("\x02") if pair)
    return {name: value for name, _, value in pairs}


def encode_batch(entries: Iterable[bytes | tuple[bytes, Mapping[str, object]]]) -> bytes:
    """The body of a batch send. An entry is a body, or a body and its properties."""
    packed = b""
    for entry in entries:
        body, properties = (entry, {}) if isinstance(entry, bytes) else entry
        text = encode_properties(properties).encode()
        packed += struct.pack(">5i", 22 + len(body) + len(text), 0, 0, 0, len(body))
        packed += body + struct.pack(">H", len(text)) + text
    return packed


def tag_hash(tag: str) -> int:
    """Java's String.hashCode."""
    value = 0
    for (unit,) in struct.iter_unpack(">H", tag.encode("utf-16-be")):
        value = (value * 31 + unit) % 2**32
    return value - 2**32 if value >= 2**31 else value


def decode_records(data: bytes) -> list[Record]:
    """Splits the body of a pull, query or view answer, checking each size and checksum."""
    stream = io.BytesIO(data)
    records = []
    while stream.tell() < len(data):
        records.append(read_record(stream))
    return records


def read_record(stream: io.BufferedIOBase) -> Record:
    def take(layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))

    def take_counted(layout: str) -> bytes:
        return stream.read(take(layout)[0])

    def take_host(is_v6: int) -> tuple[str, int]:
        address, port = take(">16si" if is_v6 else ">4si")
        return str(ipaddress.ip_address(address)), port

    start = stream.tell()
    size, magic, crc, queue_id, flag, queue_offset, log_offset, sys_flag = take(">iIIiiqqi")
    assert magic in (MAGIC, MAGIC_LONG_TOPIC), f"record at byte {start} has magic {magic:#x}"
    born_ms, born_host = take(">q")[0], take_host(sys_flag & BORN_HOST_V6)
    store_ms, store_host = take(">q")[0], take_host(sys_flag & STORE_HOST_V6)
    reconsume_times, half_offset = take(">iq")
    body = take_counted(">I")
    topic = take_counted(">B" if magic == MAGIC else ">H").decode()
    properties = decode_properties(take_counted(">H").decode(errors="surrogateescape"))
    assert stream.tell() - start == size, f"record at byte {start} does not have size {size}"
    assert crc == zlib.crc32(body) & 0x7FFFFFFF, f"record at byte {start} fails its checksum"
    return Record(
        topic=topic,
        queue_id=queue_id,
        queue_offset=queue_offset,
        body=body,
        properties=properties,
        log_offset=log_offset,
        size=size,
        flag=flag,
        sys_flag=sys_flag,
        born_ms=born_ms,
        born_host=born_host,
        store_ms=store_ms,
        store_host=store_host,
        reconsume_times=reconsume_times,
        half_offset=half_offset,
    )
