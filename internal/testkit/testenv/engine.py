"""Runs SQL on chdb-core for engine.go. Each line in is a query, and each line out its answer, as JSON."""

import json
import sys

from chdb import _chdb

connection = _chdb.connect(sys.argv[1])
for line in sys.stdin:
    try:
        result = connection.query(json.loads(line), "TSVRaw")
        answer = {"Text": result.bytes().decode(errors="replace"), "RowsRead": result.storage_rows_read()}
    except RuntimeError as error:
        answer = {"Error": str(error)}
    print(json.dumps(answer), flush=True)
connection.close()
