"""The real `creditgate`, with a database driver that fails when a test says so.

Usage: faulty_server.py ORDER serve ...

The test writes the file ORDER, with a kind of error and a number N. The Nth statement or commit from then on fails,
and the file is removed. The threads that poll the store are left out, so that the count is a request's own.
"""

import itertools
import sys
import threading
from pathlib import Path

from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite

from creditgate.cli.main import main

POLLING_THREADS = ("store-cache", "probe", "webhook")


class Orders:
    def __init__(self, path):
        self._path = path
        self._lock = threading.Lock()
        self._order = None
        self._statements = itertools.count(1)

    def error_due(self):
        """The kind of error for the statement that is about to run, or None."""
        if threading.current_thread().name.startswith(POLLING_THREADS):
            return None
        with self._lock:
            try:
                order = self._path.read_text()
            except FileNotFoundError:
                return None
            if order != self._order:
                self._order = order
                self._statements = itertools.count(1)
            kind, number, _unique = order.split()
            if next(self._statements) < int(number):
                return None
            self._path.unlink(missing_ok=True)
            return kind


def make_faulty(dialect_class, method_name, orders):
    run = getattr(dialect_class, method_name)

    def run_or_fail(dialect, target, *arguments, **options):
        connection = target if method_name == "do_commit" else target.connection
        match orders.error_due():
            case "busy":  # It does not run, and the transaction stays open.
                raise dialect.loaded_dbapi.OperationalError("the database is busy")
            case "rejected":  # The database itself refuses a statement. PostgreSQL then aborts the transaction.
                connection.cursor().execute("INSERT INTO api_keys (id) VALUES ('lacks every other column')")
            case "cut_off":  # It runs, but the connection ends before its result comes back.
                run(dialect, target, *arguments, **options)
                if target is not connection:
                    target.close()  # SQLite would keep its locks for as long as the cursor lives.
                getattr(connection, "dbapi_connection", connection).close()
                connection.cursor()
        return run(dialect, target, *arguments, **options)

    setattr(dialect_class, method_name, run_or_fail)


if __name__ == "__main__":
    shared_orders = Orders(Path(sys.argv.pop(1)))
    for dialect_class in (SQLiteDialect_pysqlite, PGDialect_psycopg):
        for method_name in ("do_execute", "do_executemany", "do_execute_no_params", "do_commit"):
            make_faulty(dialect_class, method_name, shared_orders)
    main()
