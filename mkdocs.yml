# `make docs` runs the vignettes, then builds this site. docs/site/hooks.py gathers its pages.
site_name: widefit
site_description: Interpretable models for wide data, from R-style formulas.
site_dir: build/site
strict: true

nav:
  - Home: README.md
  - Tutorial: vignettes/tutorial.md
  - Manual:
      - Formulas, data and results: docs/data.md
      - docs/preprocessing.md
      - docs/cohorts.md
      - Methods:
          - "sis: a few features": docs/sis.md
          - "blend: the best linear model": docs/blend.md
          - "srp: correlated groups, for numbers": docs/srp.md
          - "sda: correlated groups, for classes": docs/sda.md
          - "spca, spls, scca: components": docs/components.md
          - "mass: projections": docs/mass.md
          - "patternsearch: combinations": docs/patternsearch.md
          - "rank_features: many weak features": docs/ranking.md
      - docs/outcomes.md
      - docs/studies.md
      - docs/genetics.md
      - docs/assessment.md
      - docs/inference.md
      - docs/saving.md
      - docs/large-data.md
      - docs/from-r.md
  - Vignettes:
      - Overview: vignettes/README.md
      - vignettes/raw_counts.md
      - vignettes/sis_khan.md
      - vignettes/survival.md
      - vignettes/ancestry.md
      - vignettes/assessment.md
      - vignettes/inference.md
      - vignettes/srp_nutrimouse.md
      - vignettes/sda_khan.md
      - vignettes/components_nutrimouse.md
      - vignettes/mass_khan.md
      - vignettes/patternsearch_nhefs.md
      - vignettes/ranking_khan.md
  - Figures:
      - Overview: docs/figures/README.md
      - docs/figures/real.md
      - docs/figures/raw.md
      - docs/figures/noise.md
      - docs/figures/cohorts.md
      - docs/figures/outcomes.md
      - docs/figures/sis.md
      - docs/figures/projection.md
      - docs/figures/mass.md
      - docs/figures/patternsearch.md
      - docs/figures/ranking.md
      - docs/figures/assessment.md
      - docs/figures/inference.md
      - docs/figures/speed.md
      - docs/figures/large-data.md
  - Reference: []
  - Project:
      - docs/upgrading.md
      - docs/format.md
      - docs/architecture.md
      - datasets/README.md

theme:
  name: material
  font: false  # The theme's own would come from another host.
  icon:
    logo: material/table-large
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

extra:
  vignettes: build/vignettes  # Where docs/site/weave.py has written their pages.
  polyfills: [docs/site/iframe-worker.js]  # Or the offline plugin would fetch it.
extra_css: [docs/site/style.css]

hooks: [docs/site/hooks.py]

plugins:
  - search:
      separator: '[\s\-_.,()]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - sane_lists
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: output
          class: output
          format: !!python/name:pymdownx.superfences.fence_code_format

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
