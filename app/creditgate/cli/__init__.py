"""The `creditgate` command.

A command turns its flags into the request that the HTTP API takes, calls the same service function as the route, and
prints the result. Rules and calculations do not belong here, but in the service's other packages or in the library.

The commands, by module:

- `inspections`: `inspect`, whose tables `inspection_text` prints.
- `training`: `train` and `show`.
- `retraining`: `retrain` and `outcome-dataset`.
- `adjustments`: `adjust`.
- `trials`: `trial`.
- `releases`: `release` and `rollback`.
- `proposals`: `proposals list`, `show`, `approve`, `reject` and `withdraw`. `proposal_text` prints a proposal.
- `scorings`: `score`.
- `reports`: `report`.
- `explanations`: `explain`.
- `monitoring`: `outcomes` and `monitor`.
- `schedules`: `schedule show`, `schedule set` and `schedule runs`.
- `exchange`: `export` and `import`.
- `studies`: `sample`, `rank` and `compare`.
- `ratings`: `scale`, `series` and `migration`.
- `forecasts`: `forecast`.
- `bayes`: `prior` and `posterior`.
- `keys`: `keys create`, `keys list` and `keys revoke`.
- `webhooks`: `webhooks add`, `webhooks deliveries` and the others of that group.
- `serving`: `serve` and `worker`.
- `maintenance`: `upgrade`, `backup`, `restore` and `replay`.
- `demo`: `demo`.

What the commands share:

- `main`: the list of commands, and how errors reach the terminal.
- `options`: the arguments and options that several commands take.
- `requests`: building a request from a `--settings` file and flags.
- `policy_files`: reading a policy file, with `yaml_reader`. `policy_text` writes one.
- `derived`: the flag `--derived`, and printing formulas.
- `declined`: the flags for declined applications, and printing what was assumed about them.
- `aliases`: the older names of renamed columns.
- `store`: opening the store, and who is acting.
- `files`: importing the input file, and writing the output file.
- `jobs`: running a job on the spot, with a progress bar.
- `artefacts`: running a quick calculation, and writing its table and plot.
- `terminal`: printing tables, JSON and warnings.

To add a command, write its function and list it in `main._COMMANDS`. Its docstring and help texts are its page in the
reference, so give one example call, and each option's unit and default. A line that holds only `\\b` keeps the next
paragraph from being rewrapped. Name a flag after the request's field, which also lets an error point to it.

Commands import polars and matplotlib inside their functions, since `serve` must run without loading either.
"""
