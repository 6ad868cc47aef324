# `make docs` builds the manual, with a reference that is generated from the code, into site/.
site_name: Creditgate
use_directory_urls: false # So that the pages open from a folder, with no server.
exclude_docs: /generate/
hooks: [docs/generate/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from the network. Pygments colours the code instead.
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [models]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^model_config$", "!^older_names$"]
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Contents: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - glossary.md
  - Building a model:
      - files.md
      - inspect.md
      - panels.md
      - models.md
      - derived.md
      - scorecards.md
      - small-bins.md
      - adjusting.md
      - isotonic.md
      - selection.md
      - data-checks.md
      - validation.md
      - checks.md
      - study.md
      - exchange.md
  - Deciding:
      - thresholds.md
      - expressions.md
      - rules.md
      - economics.md
      - policy-files.md
      - trials.md
      - approval.md
      - exploration.md
      - reasons.md
      - recalibration.md
      - integration.md
      - ranges.md
  - People and other systems:
      - review-queue.md
      - review.md
      - appeals.md
      - explanations.md
      - explanation-methods.md
      - events.md
      - webhooks.md
  - After the decision:
      - decision-log.md
      - erasure.md
      - outcomes.md
      - declined.md
      - declined-methods.md
      - monitoring.md
      - monitoring-series.md
      - monitoring-methods.md
      - monitoring-schedule.md
      - fairness.md
      - challengers.md
  - Ratings and forecasts:
      - ratings.md
      - series.md
      - migration.md
      - forecasts.md
      - low-default.md
      - low-default-grades.md
      - results.md
  - In Python:
      - notebook.md
      - library.md
  - Running Creditgate:
      - operations.md
      - faults.md
      - limits.md
      - dask.md
      - benchmarks.md
  - Changing Creditgate:
      - architecture.md
      - contributing.md
