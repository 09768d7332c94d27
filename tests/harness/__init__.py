"""What system and interop tests are written with. docs/testing.md is the guide."""

from harness.client import Client, consumer_data, subscription
from harness.codes import PullFlag, Req, Resp
from harness.dialect import Queue, parse_json
from harness.ports import free_port
from harness.process import BUILD, ROOT, Process, binary, run
from harness.programs import Programs
from harness.records import Record, decode_records, encode_batch, encode_properties, tag_hash
from harness.servers import Broker, Cluster, Namesrv, Servers
from harness.waiting import DEADLINE_S, unique, wait_until
from harness.wire import Connection, Frame, Listener

__all__ = [
    "BUILD",
    "DEADLINE_S",
    "ROOT",
    "Broker",
    "Client",
    "Cluster",
    "Connection",
    "Frame",
    "Listener",
    "Namesrv",
    "Process",
    "Programs",
    "PullFlag",
    "Queue",
    "Record",
    "Req",
    "Resp",
    "Servers",
    "binary",
    "consumer_data",
    "decode_records",
    "encode_batch",
    "encode_properties",
    "free_port",
    "parse_json",
    "run",
    "subscription",
    "tag_hash",
    "unique",
    "wait_until",
]
