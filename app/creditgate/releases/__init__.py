"""What is live: a version with its credit policy. Deciding applications under a release is the job of `decisions`.

- `service`: putting a release live, rolling back, and reading the history of releases.
- `going_live`: the transaction that every release passes, which enforces approval.
- `approval_setting`: whether releases need approval. The package `proposals` has the rest of that.
- `planning`: turning a request into a policy, which means placing its thresholds and warning of doubtful ones.
- `credit_policy`: checking a request's rules and economics, and warning of doubtful ones.
- `inputs`: the names that they may use, and how each is read. `tasks` reads the training rows for that.
- `units`: warnings of a constant that seems to be in other units.
- `examples`: running a policy's example applications.
- `money`: measuring its economics on the held-out loans, which `money_loans` reads. `money_table` is what is stored.
- `exploration`: checking a request's exploration. `exploration_cost` measures it, and `exploration_text` words both.
- `changes`: warnings about how a release differs from the one before.
- `repeating`: turning a release back into a request.
- `populations`: whom the figures stand for, if outcomes are known for only some applicants.
- `findings`: which of a version's warnings are red or amber. A release repeats the red ones.
- `adjustments`: the level of a release's PDs and its grades, which can come from stored results.
- `cutoff_text`: how a cut-off's score is written.
- `routes`, `schemas`: the same over HTTP.
- `tables`: the tables of releases and their proposals.

To add a setting of a release, give it a field in `schemas._SharedSettings`, copy it in `planning.plan_policy` and back
in `repeating.request_of`, pass it to the library in `schemas.Policy.as_decision_policy`, and word it in
`proposals.differences`. Give it a default, since stored releases do not have it.
Threshold rules are in `creditgate_models.policy.thresholds`.
"""
