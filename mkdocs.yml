site_name: hgp_fast
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - Tutorial: index.md
  - Guides:
      - My own circuit: circuits.md
      - My own code: codes.md
      - Logical circuits: logical-circuits.md
      - Schedules: schedules.md
      - Noise: noise.md
      - Low rates: low-rates.md
      - Post-selection: post-selection.md
      - Streams: streams.md
      - Lost atoms: loss.md
      - Embedding: embedding.md
      - Long runs and clusters: campaigns.md
      - The paper: paper.md
  - Reference:
      - Python: reference.md
      - Perfect syndromes, and simulate: interface.md
      - What goes with what: features.md
      - The command line: commands.md
      - Matrix files: files.md
      - Glossary: glossary.md
  - Methods:
      - Decoders: algorithms.md
      - Low rates: estimators.md
      - Architecture: architecture.md
  - Benchmarks:
      - Noisy syndromes: benchmarks.md
      - Perfect syndromes: product-benchmarks.md
