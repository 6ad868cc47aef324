"""An acceptance study: from a lender's loan history to a choice among models.

A panel is a table with one row for each facility (a loan or a credit line) and date. This package turns a panel into a
sample with one outcome for each facility, and compares several models on the same test loans. Training a single model
and ranking its features belong in `training`. Watching a model that is in use belongs in `monitoring`.

Modules
-------
panel_settings
    How to read a panel, and the summary of the sample that comes from it.
panel_leaks
    The columns that know when a loan will leave a panel.
panel_times
    The columns that move in step with a panel's time.
panels
    `acceptance_sample`, which makes that sample.
settings
    The candidates to compare, and the loans to compare them on.
comparison
    `compare`, which trains the candidates and tests them.
samples
    The division of a study's data into training loans and test loans.
significance
    Each model's test figures, and the tests of whether two models differ.
report
    The records of a comparison, its warnings and its conclusion.

Where to make a change
----------------------
- Which rows of a panel are kept, or what counts as a default within the horizon: `panels`.
- A new test figure or paired test: `significance`.
- The wording of the conclusion, or a new warning about a comparison: `report`.

References
----------
Wong, J. J. (2025). *Mortgage Default Risk Modeling*. MSc thesis, TU Delft.
"""
