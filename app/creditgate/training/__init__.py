"""Models and their versions: training, storing and reading them. The statistics are in `creditgate_models.training`.

- `service`: queueing a training job, and reading models and versions.
- `adaptation`: checking a request's settings against a dataset, and adding what the dataset implies.
- `declarations`: the settings that a dataset's file declared, such as special missing codes.
- `declined`: completing `declined` from a dataset, and what of it carries over to a retraining.
- `derived`: checking derived features against a dataset's profile.
- `retraining`: what a version passes on when it is trained again.
- `limits`: the operator's limits on the size of a model.
- `tasks`: the training job.
- `panel_warnings`: what only the panel behind an acceptance sample could show.
- `storage`: storing a model as a version, whether it was trained, imported or adjusted.
- `coarse_ranges`: rounding the training ranges that are measured on a copy of the decision log.
- `range_table`: a version's ranges as text, for its report and for the terminal.
- `declined_text`: what a version assumed about the declined, in words.
- `applicants`: reading and counting all applicants of a version, with an outcome or without.
- `routes`, `schemas`: training and versions over HTTP.
- `tables`: the tables of models and versions.

To add a training setting, change the library's `TrainingSettings`. Requests take their fields from it.
"""
