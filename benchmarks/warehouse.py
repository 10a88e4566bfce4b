"""Loading PostgreSQL, beside a bare COPY of the same rows."""

import io
import os
import statistics
import subprocess
import time

import pyarrow.csv
import pyarrow.dataset

from quarterhour.demo.broker import free_port
from quarterhour.demo.program import write_program
from quarterhour.pipelines.warehouse import load_warehouse
from quarterhour.program import open_program
from quarterhour.schemas.program.servers import Postgres
from quarterhour.store.layout import Store
from tests.servers.remotes import postgres_server


def run(root, _scale, board):
    (program := open_program(write_program(root / "warehouse"))).backfill()
    store, text, ratios = Store.open(program.settings), io.BytesIO(), []
    rows = pyarrow.dataset.dataset(store.intervals, partitioning="hive").to_table()
    pyarrow.csv.write_csv(rows, text)
    with postgres_server(port := free_port()):
        os.environ["WAREHOUSE"] = url = f"postgresql://loader@127.0.0.1:{port}/postgres"
        for number in range(3):
            began = time.perf_counter()
            load_warehouse(Postgres(url_env="WAREHOUSE", table=f"ours{number}"), store)
            between = time.perf_counter()
            commands = [
                "-c",
                f"CREATE TABLE bare{number} (LIKE ours0)",
                "-c",
                f"COPY bare{number} FROM STDIN CSV HEADER",
            ]
            subprocess.run(["psql", url, "-q", "-v", "ON_ERROR_STOP=1", *commands], input=text.getvalue(), check=True)
            ratios.append((between - began) / (time.perf_counter() - between))
    board.at_most(f"PostgreSQL, {rows.num_rows:,} rows: to a bare COPY", statistics.median(ratios), 2)
