"""Watching a live model: drift, back-tests, and outcomes by group.

The functions here take counts and arrays. Reading the decision log and assembling a report belong to the service, in
`creditgate.monitoring`. Measures of one set of PDs, such as the Gini, belong to `creditgate_models.metrics`.

Modules
-------
checks
    The monitoring checks: each compares a figure with its `Limits`, and gives a green, amber or red light.
outcome_checks
    The checks of the Gini and the default rates against a baseline, which are those that the service runs.
baseline
    That baseline: the held-out loans that the period's policies would have booked.
booking
    The chance that an application is booked and has an outcome, by which the baseline's loans are weighted.
two_samples
    The tests of a period against its baseline, with the sampling error of both.
drifts
    The counts behind each PSI, in bins that are merged until none is narrow.
lights
    How a figure and its p-value become a light.
sentences
    The sentence of each check.
statistics
    The figures and p-values behind the checks: the PSI, the Jeffreys and AUC tests, and migration bandwidths.
fairness
    Flag rates and error rates by group of applicants. These have no limits and no lights.
trials
    What a proposed policy would have done with some applications, beside the live one.

To add a monitoring check
-------------------------
Steps 1 and 2 are in `checks.py`, where `_gini_check` is a short one to copy.

1. Name it. Add its kind to `CheckKind` and its title to `_TITLES`. Describe it under `Check.kind` and `Check.value`.
2. Give it a limit. Add a field to `Limits`, and check its order in `Limits._amber_comes_first`. The field needs a
   default pair (amber, red), because stored results lack it. A request can then set it in `limits`.
3. Judge it. Write a function that returns a `Check`, with the light from `light_by_size` or `light_by_p_value`, and
   a `text` from `sentences.py`. A new formula goes in `statistics.py`, or in `two_samples.py` if it needs the baseline.
4. Call it. If it needs only counts by bin, call it from `drift_checks`. If it needs PDs with outcomes, call it from
   `outcome_checks`. If it needs other data, such as the number of overrides, call it from `_assemble_result` in
   `app/creditgate/monitoring/tasks.py`, which has the period's decisions.
5. Show it. The overall light, the `monitor` command and the printable page take it up by themselves. In
   `app/creditgate/reports/templates/monitoring.html`, state its limit in the note above the table of checks. If its
   value is a rate, add its kind to `Check.is_rate`. State the limit in `docs/monitoring.md` too.
6. Test it in `tests/rules/test_lights.py`. Give any new public function an entry in `tests/models/test_arguments.py`.

To change when an existing light turns, change its default in `Limits`.
"""
