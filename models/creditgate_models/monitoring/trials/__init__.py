"""Trying a policy before its release: what it would have done with some applications, beside the live policy.

- `trial`: `try_policy`, and the `TrialRun` behind it, which takes a table a part at a time.
- `tried_policy`: one side of a trial, which reads, decides and prices the applications.
- `refusals`: finding the rows that a policy would refuse, so that they can be left out.
- `tally`: adding up groups of applications, from plain arrays.
- `caveats`: the warnings about what a result leaves out or cannot know.
- `records`: the result.

Nothing here decides. The verdicts come from `policy.book`.
"""
