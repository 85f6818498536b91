# Built by `make docs`.
site_name: longshape
site_dir: build/site
strict: true
use_directory_urls: false # so that the site opens from disk
exclude_docs: |
  tools/*.py
  __pycache__/
hooks: [docs/tools/hooks.py]
extra_css: [tools/site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - installation.md
      - configuration.md
      - cohorts.md
      - preprocessing.md
      - questions.md
      - surfaces.md
      - timeline.md
      - studies.md
      - model.md
      - analyses.md
      - hgm.md
      - slurm.md
      - reading.md
      - troubleshooting.md
  - methods.md
  - Reference:
      - keys.md
      - commands.md
      - api.md
      - results.md
      - benchmarks.md
      - architecture.md
