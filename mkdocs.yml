site_name: cutorch
site_description: Who benefits from a treatment, when the outcome is a censored time to event
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
hooks: [docs/formulas.py]
exclude_docs: "*.py"
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - index.md
  - tutorial.md
  - install.md
  - Your analysis:
      - estimands.md
      - designs.md
      - data.md
      - files.md
      - encoders.md
      - records.md
      - warnings.md
      - report.md
      - inference.md
      - sensitivity.md
      - serve.md
      - limits.md
  - Other models:
      - learners.md
      - networks.md
      - study.md
  - Evidence:
      - method.md
      - benchmarks.md
  - Reference:
      - api.md
      - cli.md
      - cluster.md
      - grf.md
      - architecture.md
      - glossary.md
      - bibliography.md
