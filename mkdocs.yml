# `make docs` builds this into site/. Pages stay plain Markdown; docs/site_hooks.py adds the rest.
site_name: devcg-env
site_description: Test whether a distributed mechanism can be cheated
strict: true
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no request to another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: { primary: blue grey, accent: blue }
extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

nav:
  - Start:
      - Overview: index.md
      - install.md
      - how-it-works.md
      - assumptions.md
      - glossary.md
  - Tutorials:
      - Train an attacker: tutorials/train-an-attacker.md
      - Compare rules: tutorials/compare-rules.md
      - Test your own rule: tutorials/test-your-rule.md
  - How to:
      - Audit a rule: audit.md
      - Audit coalitions: coalitions.md
      - Test for learnt collusion: collusion.md
      - Train attackers: training.md
      - Run benchmarks: benchmark.md
      - Audit your own site: data-files.md
      - Bring your own code: extending.md
      - Trace and settle a negotiation: traces.md
  - Reference:
      - Settings and scenarios: scenarios.md
      - environment.md
      - tasks.md
      - mechanisms.md
      - algorithms.md
      - markets.md
      - attackers.md
      - time-varying.md
      - protocol.md
      - api.md
  - Findings and proofs:
      - learning-results.md
      - Rules compared: results.md
      - collusion-results.md
      - negotiation-results.md
      - protocol-attacks.md
      - paper.md
      - performance.md
      - proofs.md
  - Project:
      - architecture.md
      - contributing.md
