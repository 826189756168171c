"""The Python client in packages/test_client.py, which has the protocol."""

import dataclasses
import json
import sys

import blockq


def revive(value):
    if "repeat" in value:
        return bytes.fromhex(value["hex"]) * value["repeat"]
    if "block" in value:
        return blockq.Pushed(value["version"], int(value["block"]), len(value["ids"]), False)
    return blockq.Record(**value) if "data" in value else value


def in_seconds(options):
    return {key.replace("retryFor", "retry_for"):
            value / 1000 if key in ("delay", "timeout", "retryFor") else value
            for key, value in options.items()}


def show(result):
    if isinstance(result, blockq.Pushed):
        return {"version": result.version, "block": str(result.block), "ids": result.ids,
                "duplicate": result.duplicate}
    if isinstance(result, blockq.RecordInfo):
        return dataclasses.asdict(result) | {"data": result.data and result.data.hex(),
                                             "due": result.due * 1000, "deadId": result.dead_id}
    return dataclasses.asdict(result) if isinstance(result, blockq.Progress) else result


with blockq.Client(**in_seconds(json.loads(sys.argv[1]))) as client:
    for line in sys.stdin:
        method, queue, what, options = json.loads(line, object_hook=revive)
        try:
            answer = show(getattr(client, method)(queue, what, **in_seconds(options)))
        except (blockq.Error, TypeError, ValueError) as error:
            answer = {"error": getattr(error, "code", "misuse"), "message": str(error)}
        print(json.dumps(answer), flush=True)
