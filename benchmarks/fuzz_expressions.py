"""Fuzz the expression parser, guided by the coverage of its own code and of sqlglot's parser.

A text must be refused with an `ExpressionError`, or else mean what it does in SQLite. The arguments are libFuzzer's,
such as -max_total_time=180. A text that fails is shown, and its bytes are saved in a file named crash-*.
"""

import sys

import atheris

with atheris.instrument_imports(include=["creditgate_models.expressions", "sqlglot.parser"]):
    import creditgate_models.expressions.syntax  # noqa: F401  The parser would import it too late to be instrumented.
    from tests.support.expression_oracle import check_against_sqlite
    from tests.support.expressions import PIECES


def text_of(data):
    """Read the bytes as characters or as whole pieces of the language, as the first says."""
    if data[:1] < b"\x40":
        return data[1:].decode(errors="surrogateescape")
    return " ".join(PIECES[byte % len(PIECES)] for byte in data[1:])


if __name__ == "__main__":
    atheris.Setup(sys.argv, lambda data: check_against_sqlite(text_of(data)))
    atheris.Fuzz()
