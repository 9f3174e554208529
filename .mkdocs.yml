site_name: sdejump
site_description: Stochastic differential equations with jumps, in NumPy, at the speed of vector code
use_directory_urls: false # so that the site also opens from disk
exclude_docs: |
  _site/
  *.py
  __pycache__/

theme:
  name: material
  font: false # the site asks nothing of the network
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Overview: index.md
  - Tutorials:
      - tutorials/first-solve.md
      - tutorials/composing.md
      - tutorials/map.md
      - tutorials/controller.md
      - tutorials/jump-measure.md
      - tutorials/levy-areas.md
      - tutorials/bates.md
      - tutorials/gene-expression.md
      - tutorials/dask.md
  - Guide:
      - solvers.md
      - noise.md
      - jumps.md
      - results.md
      - compiling.md
      - convergence.md
      - multilevel.md
      - reproducibility.md
      - errors.md
      - migrating.md
  - Reference:
      - method.md
      - paper.md
      - performance.md
      - api.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/_site/hooks.py]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/_site/signatures.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
