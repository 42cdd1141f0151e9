site_name: fidfreq
site_dir: build/site
use_directory_urls: false # so that the site also opens from a folder
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_source: false
nav:
  - index.md
  - getting-started.md
  - report.md
  - recipes.md
  - method.md
  - choosing.md
  - runs.md
  - streams.md
  - lines.md
  - track.md
  - echoes.md
  - relaxation.md
  - spectra.md
  - files.md
  - embedding.md
  - epics.md
  - large-runs.md
  - validation.md
  - performance.md
  - reference.md
  - contributing.md
