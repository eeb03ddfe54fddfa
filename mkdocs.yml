site_name: cutorch
site_description: Who benefits from a treatment, when the outcome is a censored time to event
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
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
  - Tasks:
      - install.md
      - estimands.md
      - designs.md
      - later.md
      - data.md
      - files.md
      - encoders.md
      - warnings.md
      - report.md
      - inference.md
      - sensitivity.md
      - learners.md
      - cluster.md
      - grf.md
  - Evidence:
      - method.md
      - benchmarks.md
      - study.md
      - limits.md
  - Reference:
      - api.md
      - cli.md
      - architecture.md
      - glossary.md
      - bibliography.md
