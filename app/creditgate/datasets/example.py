"""The small synthetic file that the examples on /docs upload, and that the others then refer to."""

EXAMPLE_ID = "ds_01e1d1ab9086b5bfc81d0c80"
"""An id follows from the content, so this is the example's in every store."""


def example_csv() -> str:
    rows = ["loan_to_value,employment,defaulted"]
    for loan_to_value, risk in ((0.5, 1), (0.7, 2), (0.9, 4), (1.05, 7)):
        for employment, extra in (("permanent", 0), ("temporary", 3)):
            rows += [f"{loan_to_value},{employment},{int(loan < risk + extra)}" for loan in range(20)]
    return "\n".join(rows)
