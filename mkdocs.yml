site_name: nonortho
strict: true
use_directory_urls: false
exclude_docs: generate/*.py
hooks: [docs/generate/hooks.py]
extra_css: [generate/site.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 2}

nav:
  - nonortho: index.md
  - Guides:
      - closed-forms.md
      - deriving.md
      - checking.md
      - methods.md
      - analysing.md
      - components.md
      - repeated-measures.md
      - block-designs.md
      - choosing-a-design.md
      - files.md
      - command-line.md
      - from-sas-and-r.md
  - Reference:
      - api.md
      - functions.md
      - handbook.md
      - mathematics.md
      - limits.md
      - performance.md
      - architecture.md
