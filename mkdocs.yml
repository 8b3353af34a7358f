site_name: lsb_bayes
site_description: Bayesian locally stationary basis processes
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # no web fonts: the site fetches nothing
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Tutorial: getting-started.md
  - Tasks:
      - Fit:
          - choosing.md
          - untidy-series.md
          - measured.md
          - seasons.md
          - changing-effects.md
          - filters-and-hum.md
          - channels.md
          - conditions.md
          - long-recordings.md
      - Interpret:
          - results.md
          - changes.md
          - contrasts.md
      - Work with other tools:
          - arviz.md
          - own-model.md
          - many-series.md
          - saving.md
  - The model:
      - model.md
      - inference.md
      - averaging.md
      - search.md
      - limits.md
  - Reference:
      - api.md
      - command-line.md
      - file-formats.md
      - validation.md
      - performance.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            extensions: [docs/docstring_examples.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
