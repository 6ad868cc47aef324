"""Tables in SQLite and PostgreSQL, for exported SQL to run on."""

import datetime
import sqlite3
from contextlib import closing, contextmanager, suppress
from decimal import Decimal

import psycopg

from creditgate_models.exchange.sql import syntax_of
from creditgate_models.exchange.sql_steps import quoted
from tests.support.postgres import postgres

DIALECTS = ("sqlite", "postgresql")
COLUMN_TYPES = {"number": "double precision", "text": "text", "boolean": "boolean", "date": "date"}


class Database:
    def __init__(self, dialect, connection):
        self.dialect = dialect
        self.syntax = syntax_of(dialect)
        self.connection = connection

    def fill(self, types, rows):
        """Make the table `loans`, with the column `at` and then these. It leaves out a row that its types refuse."""
        self.connection.execute("DROP TABLE IF EXISTS loans")
        columns = ", ".join(f"{quoted(name)} {column_type}" for name, column_type in types.items())
        self.connection.execute(f"CREATE TABLE loans (at integer, {columns})")
        marks = ", ".join(["?" if self.dialect == "sqlite" else "%s"] * (len(types) + 1))
        for at, row in enumerate(rows):
            with suppress(psycopg.DataError, psycopg.errors.DatatypeMismatch):
                cells = [self._cell(row[name]) for name in types]
                self.connection.execute(f"INSERT INTO loans VALUES ({marks})", [at, *cells])

    def run(self, query):
        """The rows in the order of `at`, as mappings."""
        cursor = self.connection.execute(query)
        names = [column[0] for column in cursor.description]
        rows = [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]
        return sorted(rows, key=lambda row: row["at"])

    def applications(self):
        """Each row of `loans` as a client would read it and send it as JSON."""
        return [{name: _as_json(cell) for name, cell in row.items()} for row in self.run("SELECT * FROM loans")]

    def _cell(self, value):
        is_native = self.dialect == "sqlite" and not isinstance(value, datetime.date)
        return value if is_native or value is None or isinstance(value, bytes) else str(value)


def _as_json(cell):
    if isinstance(cell, Decimal):
        return int(cell) if cell.as_tuple().exponent == 0 else float(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else cell


@contextmanager
def database_of(dialect):
    """An empty database. In CI, a missing PostgreSQL fails the test and does not skip it."""
    if dialect == "sqlite":
        with closing(sqlite3.connect(":memory:")) as connection:
            yield Database(dialect, connection)
        return
    with postgres() as server, server.connect() as connection:
        connection.prepare_threshold = None  # The same statements run on columns of many types.
        connection.execute("SET jit = off")
        yield Database(dialect, connection)
