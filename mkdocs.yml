site_name: fvsmp
site_description: Availability, reliability and cost of plants whose lives and repairs are not exponential
use_directory_urls: false # so that the built pages also open from a folder

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Start: index.md
  - tutorial.md
  - Guide:
      - fitting.md
      - systems.md
      - modelling.md
      - importing.md
      - decisions.md
      - results.md
      - batches.md
      - checking.md
      - limits.md
  - Reference:
      - case-files.md
      - measures.md
      - commands.md
      - python.md
      - result-files.md
  - Background:
      - method.md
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
          options:
            docstring_style: null
            extensions: [scripts/docstring_examples.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
