"""Adjusting a finished model by hand: by a list of edits, or in a spreadsheet.

Both ways change a `Draft`, in which whatever is not touched keeps its exact value. Storing the result as a version
belongs to the service.

Editing
-------
edits
    `Edits`: the changes that a modeller can ask for.
editing
    `adjust_model`, which carries them out.
applying
    Making each of them, short of a refit.
draft
    A model while it is being edited.
rebinning
    Other bins for a feature, and how its loans move to them.
shapes
    Whether points still have a shape.
refit
    Fitting again the points that nobody set.
conditions
    What that demands of each feature's points.
samples
    Reading the loans for a refit.

The points table as a file
--------------------------
workbook
    `export_points`, which writes it as a workbook or as CSV.
sheet
    Its rows.
cells
    Its names and bins, as text that a spreadsheet leaves alone.
source
    What it says about the version that it came from.
sheet_reader
    `import_points`, which takes it back.
sheet_rows
    Its rows as a person saved them.
sheet_bins
    A feature's bins, from those rows.

The result
----------
changes
    What differs from the parent, in figures and in plain words.
measuring
    Its checks, and its Gini beside the parent's.
inherited_warnings
    Which of the parent's warnings still hold.
"""
