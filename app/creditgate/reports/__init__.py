"""Pages that a risk committee can read and print: the reports of a version, a release, monitoring and a trial.

- `tasks`: gathering what each report shows, and the fairness of a version.
- `release_report`: the same for the report of a release.
- `heat_maps`: the figures behind an isotonic model's heat maps.
- `score_bands`: the figures behind the score bands and the cut-offs.
- `feature_plots`: the layout of each feature's small plot, which a template draws.
- `monitoring_layout`: the order of the monitoring report's lights, and the rows of its tables.
- `series_plots`: drawing that report's plots by month.
- `rendering`: filling a template, with its plots embedded.
- `plots`: drawing each other plot, with matplotlib.
- `routes`: the reports over HTTP.

The wording and layout are in the folder `templates`. There, `version.html`, `release.html`, `monitoring.html` and
`trial.html` are the reports, `page.html` is their frame and style, and `parts.html` and `money.html` have the pieces
that they share. Each section of the first three has a file in the folder of the report's name. Which findings turn a
validation report red or amber is in `releases.findings`.

To add a section, write its template, list it in `version.html`, and pass any new data from `tasks`. To add a plot,
write a function in `plots`, and embed it with `plot_url(plots.name, ...)`. In a report, "points" means score points
and nothing else.

Only `routes` may be imported by the serving process. The other modules load matplotlib or polars.
"""
