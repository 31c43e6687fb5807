site_name: longvol
site_description: Volatility with long memory, structural breaks and regime switching
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
nav:
  - Start:
      - longvol: index.md
      - tutorial.md
      - choosing.md
      - coming-from.md
  - Use:
      - files.md
      - command-line.md
      - report.md
      - verdict.md
      - estimation.md
      - forecasts.md
      - backtests.md
      - many-series.md
      - bayes.md
      - studies.md
  - Reference:
      - models.md
      - stability.md
      - statistics.md
      - saved-fits.md
      - api.md
  - Evidence:
      - papers.md
      - replication.md
      - departures.md
      - benchmarks.md
  - architecture.md
