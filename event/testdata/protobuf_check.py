"""Compares Protobuf records with JSON events, by way of code from protoc.

Usage: protobuf_check.py RECORDS EVENTS

RECORDS has a record on each line in hexadecimal, and EVENTS is JSON Lines. Each
record is printed again as Google's library writes it.
"""
import datetime
import ipaddress
import json
import sys

from events_pb2 import Record

# A name that is no field of the JSON, because its own fields stand in its place.
INLINED = {"Envelope.peer", "DataLoss.affected", "AttrSet.attributes"}


def plain(field, value):
    """Returns the forms that a value may have in the JSON."""
    if field.type == field.TYPE_BYTES:
        forms = [value.hex()]
        return forms + [str(ipaddress.ip_address(value))] if len(value) in (4, 16) else forms
    if field.type == field.TYPE_SFIXED64:
        time = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=value)
        return [time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")]
    if field.type == field.TYPE_FIXED32:
        return [f"{value >> 16}:{value & 0xFFFF}"]
    if field.type != field.TYPE_MESSAGE:
        return [value]
    return {
        "Prefix": lambda: [f"{ipaddress.ip_address(value.address)}/{value.length}"],
        "ASPath": lambda: [list(value.asns)],
        "LargeCommunity": lambda: [f"{value.global_admin}:{value.local_data_1}:{value.local_data_2}"],
    }.get(field.message_type.name, lambda: None)()


def members(message):
    for field, value in message.ListFields():
        if field.full_name.removeprefix("bmpcollector.v1.") in INLINED:
            yield from members(value)
        else:
            yield field, value


def compare_value(field, value, want):
    if field.message_type and field.message_type.name == "NLRI":
        compare(members(getattr(value, value.WhichOneof("detail"))), want)
    elif (forms := plain(field, value)) is None:
        compare(members(value), want)
    else:
        assert want in forms, (field.full_name, forms, want)


def compare(fields, want):
    want = dict(want)
    for field, value in fields:
        wanted = want.pop(field.name)
        if hasattr(value, "append"):
            for pair in zip(value, wanted, strict=True):
                compare_value(field, *pair)
        else:
            compare_value(field, value, wanted)
    # Protobuf leaves out what is zero.
    zeros = ("afi-0-safi-0", "1970-01-01T00:00:00.000000Z")
    assert all(not value or value in zeros for value in want.values()), want


def events_of(record):
    for entry in record.entries:
        envelope = list(members(entry.envelope if entry.HasField("envelope") else record.envelope))
        if entry.type != "route":
            assert entry.WhichOneof("body") == entry.type
            yield entry.type, entry.idx, envelope + list(members(getattr(entry, entry.type)))
            continue
        routes = entry.routes
        shared = [(f, v) for f, v in members(routes) if f.name not in ("routes", "attributes_index")]
        if routes.HasField("attributes_index"):
            shared += members(record.attributes[routes.attributes_index])
        for i, route in enumerate(routes.routes):
            yield entry.type, entry.idx + i, envelope + shared + list(members(route))


records = [Record.FromString(bytes.fromhex(line)) for line in open(sys.argv[1])]
events = [event for record in records for event in events_of(record)]
for (kind, idx, fields), line in zip(events, open(sys.argv[2], "rb"), strict=True):
    want = json.loads(line)
    assert (want.pop("type"), want.pop("idx")) == (kind, idx), line
    compare(fields, want)
for record in records:
    record.DiscardUnknownFields()
    print(record.SerializeToString().hex())
