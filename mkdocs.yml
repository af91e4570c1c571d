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
      - My own code: interface.md
      - Matrix files: files.md
      - Low rates and clusters: campaigns.md
      - Streams: streams.md
      - Lost atoms: loss.md
      - Embedding: embedding.md
      - The command line: commands.md
      - The paper: paper.md
  - Reference: reference.md
  - Glossary: glossary.md
  - Algorithms: algorithms.md
  - Benchmarks:
      - Noisy syndromes: benchmarks.md
      - Perfect syndromes: product-benchmarks.md
  - Architecture: architecture.md
