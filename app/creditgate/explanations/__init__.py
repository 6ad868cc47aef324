"""Telling an applicant what was decided, from which data, why, and what would change it. Nothing is stored.

- `service`: gathering those facts, under the release that decided.
- `details`: the applicant's data that the decision read, and how a value is written.
- `reasons`: what counted against the application.
- `wording`: the facts in sentences, which the plain text and the page share.
- `notice`: the printable page.
- `routes`, `schemas`: the same over HTTP.
"""
