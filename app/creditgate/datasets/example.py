"""The small synthetic file that the examples on /docs upload, and that the others then refer to."""

EXAMPLE_ID = "ds_941fad1bedc9d4b4a40c1ef5"
"""An id follows from the content, so this is the example's in every store."""


def example_csv() -> str:
    """Eighty loans, each seen at the start and a year on, so that it also serves as a panel."""
    rows = ["loan_id,month,loan_to_value,employment,defaulted"]
    for loan_to_value, risk in ((0.5, 1), (0.7, 2), (0.9, 4), (1.05, 7)):
        for employment, extra in (("permanent", 0), ("temporary", 3)):
            for loan in range(10):
                number = len(rows) // 2 + 1
                for month, defaulted in (("2020-01", False), ("2021-01", loan < risk + extra)):
                    rows.append(f"{number},{month},{loan_to_value},{employment},{int(defaulted)}")
    return "\n".join(rows)
