"""Fitting one PD model to one sample of loans: binning, the three kinds of model, and feature selection.

`fit.fit` takes `Loans` and `FitOptions`, and returns a `Fit` that holds the model. Reading a table, validating
on held-out loans and reporting belong in `training`. The stored model, and scoring with it, belong in `scoring`.

How a scorecard is fitted
-------------------------
`fit.fit` selects features if asked to, and calls `scorecard.fit_scorecard`. A compact scorecard, the default, is
fitted by the package `compact`, whose docstring has its steps. A detailed one takes these:

1. Cut each feature into fine bins (`binning`, `edges`).
2. Turn each binned feature into a term of a penalised logistic regression (`scorecard_terms`).
3. Fit all terms at once with no constraint, and estimate how hard each should be penalised (`additive`).
4. Choose each feature's shape from that fit (`shapes`), and fit again with the shapes enforced.
5. Add tables over two features where the data clearly ask for them (`pairs`, `surfaces`, `pair_constraints`).
6. Merge neighbouring bins that have nearly the same value, and build the stored model (`scorecard_tables`).

The other two kinds merge their bins before they fit (`coarse_binning`), and each has one module.

Words used here
---------------
bin
    An interval of a numeric feature, a group of categories, a special value, or "missing". The intervals or
    categories come first, and are called *ordinary* bins. They are also *ordered* if they are intervals, or
    categories in a declared or a natural order.
value
    What a table adds to the log-odds of default. A higher value means more risk, and so fewer score points.
step
    The change in value from one ordered bin to the next.
shape
    The signs that a feature's steps may have. `rising` means that risk rises as the feature grows.
term
    One table while it is being fitted: its coefficients, and a prior that says how large they are likely to be.
level
    A row or column of a table over several features. Several bins may share a level.
position
    A feature's index in the list of binned features.
slope, curvature
    The first derivative of the log-likelihood, and minus its second derivative.

Figures are often rounded before they are sorted or compared. Candidates that differ only by floating-point error
then tie, and the first one wins, so that the order of the rows does not change the model.

Modules
-------
options
    What a modeller can set: `FitOptions` and `Selection`.
feature_options
    What a modeller can set about one feature: `FeatureOptions`.
derived_plan
    Checks the expressions of derived features, and orders them by what they use.
derived_columns
    Computes them for a sample, and describes the columns that they are made from as the model's inputs.
presets
    The defaults of a compact scorecard and of a detailed one.
fit
    The entry point for a fit of any kind.
training_ranges
    What a model remembers of each feature's numbers, and the rule for its limits.
result
    What a fit returns.
screening
    Checks a sample, and keeps identifiers, times and leaks of the outcome out. It is called before `fit`.
data_checks
    The checks that `screening` runs, each in its own module.
reversed_classes
    Warns if the class that is taken for default looks like the good loans.
edges
    Where a numeric feature is cut.
round_edges
    Where a compact scorecard cuts one.
binning
    A feature's type and its fine bins, which every kind starts from.
evidence
    How many loans a bin needs before its default rate is believed.
thin_bins
    Takes out the bins that lack those loans and cannot merge, so that their values count as unseen.
category_bins
    Puts categories in their natural order, into the groups that the modeller fixed, or aside as rare.
rare_categories
    Marks the categories of a fitted model that only a few loans have, so that no applicant is told of one.
coarse_binning
    Merges fine bins until they follow a shape and are large enough.
scorecard
    The kind `scorecard`: the steps above, in order.
compact
    The compact scorecard.
scorecard_terms
    A feature's coefficients and their prior.
additive
    The solver for penalised logistic regression on tables.
shapes
    Chooses a feature's shape in a detailed scorecard.
pairs
    Decides which pairs of features get a table.
surfaces
    Measures the evidence for an interaction, and chooses a pair table's levels.
pair_constraints
    Keeps a pair table from breaking its features' shapes.
scorecard_tables
    Turns a finished fit into a stored model.
logistic
    The kind `logistic`: a regression on weights of evidence.
isotonic
    The kind `isotonic`: one monotone table over a few features.
lattice
    The solver for the isotonic kind.
ranking
    Puts candidate features in order, stepwise or by mRMR.
selection
    Chooses how many of the ranked features to use.

Where to make a change
----------------------
- A new setting: add a field in `options`. If it cannot act on every model, tell `training.unused_settings`.
- What a compact scorecard keeps or merges: the constants of `compact.elimination` and `compact.merging`.
- Which features or how many bins a detailed scorecard starts with, or a further step in its fit: `scorecard`.
- How far a detailed scorecard's bins are merged after the fit: `scorecard_tables`.
- How smooth a scorecard's values are: the prior in `scorecard_terms`.
- How readily it takes a peak, a valley or a pair table: the constants of `shapes` and `pairs`.
- A new kind of model: write a module with its fit function, add that to `fit.FITTERS`, and add the name to
  `scoring.model.Kind`.
- A new check of the data: write it in `data_checks`, and call it from `screening`.
- A new way to rank features: `ranking`, and `Selection.method`.
"""
