"""A whole training run: from a table of past loans to a validated model and its report.

This package decides which rows a fit sees, measures the result on other rows, and warns of what looks wrong. How one
sample becomes one model (bins, shapes, selection and the three kinds) belongs in `fitting`. Comparing several models
belongs in `study`.

Modules
-------
settings
    What a modeller can set about a run, beyond the options of the fit.
trainer
    `train` and `rank_features`, which run the steps in order. Start reading here.
sample
    Reading the rows that have an outcome and a weight.
splits
    The number of folds, and the split by time.
validation
    PDs for loans that the fit did not see.
report
    The report's records, and the warnings about a model's performance.
table_checks
    `table_warnings`, which finds the faults in a finished model's tables.
checked_feature
    One feature of any kind of model, in the form that those checks read.
point_checks
    The checks of a feature's points: blanks, default rates, shape and order.
bin_checks
    The checks of its bins: empty ones, equal ones, and edges inside a count.
unused_settings
    The warnings about settings that had no effect.
assessment
    The same report for a model that was made elsewhere.

Modules for declined applications
---------------------------------
declined
    What a modeller can set about them.
declined_records
    What the result says about them, and about all applicants.
declined_marks
    Reading which rows were declined, and their chances of being explored.
declined_sample
    Reading the applications without an outcome, and leaving out the features that they lack.
declined_splits
    Which of them a fold's fit may see.
assumed
    Fitting with assumed outcomes. Its docstring has the method.
explored
    Estimates in which each explored loan stands for those that were not drawn.
sensitivity
    How much the odds factor matters, and what the explored loans say that it is.
declined_summary
    Gathers those figures, once the model is fitted and validated.
declined_wording
    The report's sentences and warnings about them.

Where to make a change
----------------------
- A new warning about a model's tables: write it in `point_checks` or `bin_checks`, and list it and its code in
  `table_checks`. One about its performance goes in `report.performance_warnings`. Each module's limits are at its top.
- A new validation method: name it in `settings.Validation`, and give it its folds in `validation.cross_validate`.
- A new setting: add it to `settings.TrainingSettings`, or to `fitting.options.FitOptions` if the fit reads it. If there
  are models that it cannot act on, add a warning to `unused_settings`.
"""
