"""Four eyes: a release that waits as a proposal, until a second person approves it.

- `service`: proposing, approving, rejecting, withdrawing and reading.
- `people`: who counts as a second person.
- `differences`: how a proposal differs from the live release, in words.
- `trial`: its trial on the logged applications.
- `routes`, `schemas`: the same over HTTP. The route that makes a release is here, since it may make a proposal.

The rule is enforced in `releases.going_live`, which every release passes, and switched in `releases.approval_setting`.
The table is in `releases.tables`, since a release overtakes the open proposals in its own transaction.
"""
