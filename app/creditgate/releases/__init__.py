"""What is live: a version with its thresholds. Deciding applications under a release is the job of `decisions`.

- `service`: putting a release live, rolling back, and reading the history of releases.
- `planning`: turning a request into a policy, which means placing its thresholds and warning of doubtful ones.
- `findings`: which of a version's warnings are red or amber. A release repeats the red ones.
- `adjustments`: the level of a release's PDs and its grades, which can come from stored results.
- `cutoff_text`: how a cut-off's score is written.
- `routes`, `schemas`: the same over HTTP.
- `tables`: the table of releases.

To add a setting of a release, give it a field in `schemas._SharedSettings`, copy it in `planning.plan_policy`, and pass
it to the library in `schemas.Policy.as_decision_policy`. Give it a default, since stored releases do not have it.
Threshold rules are in `creditgate_models.policy.thresholds`.
"""
