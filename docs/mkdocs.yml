site_name: pairperm
docs_dir: manual
site_dir: ../site
theme: readthedocs
validation:
  anchors: warn
plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            show_root_heading: true
            extensions: [signatures.py]
            show_source: false
            show_bases: false
            heading_level: 3
nav:
  - First analysis: index.md
  - Data and files: data.md
  - Which test?: which-test.md
  - Two groups: two-groups.md
  - Simulation studies: studies.md
  - Worked examples:
      - A trial with drop-out: example-trial.md
      - Tumour and normal samples: example-tumours.md
      - A test of your own: example-own-test.md
  - Backends and GPUs: backends.md
  - Clusters: clusters.md
  - Methods: methods.md
  - The paper, reproduced: paper.md
  - Performance: performance.md
  - Limits: limits.md
  - Glossary: glossary.md
  - API reference: api.md
  - Architecture: architecture.md
  - Adding a built-in method: new-method.md
