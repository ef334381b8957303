site_name: jaxhedge
site_description: Optimal static quadratic hedging on JAX
use_directory_urls: false # So that the pages open from a folder, with no server.
exclude_docs: |
  /theme/*.py
  __pycache__/
not_in_nav: /examples/
hooks: [docs/theme/hooks.py]
watch: [jaxhedge, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # It would come from the network.
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: indigo
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: indigo
      toggle: { icon: material/weather-sunny, name: Light }
  icon: { logo: material/chart-bell-curve }
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.sections, search.highlight, toc.follow]

extra:
  generator: false
  # The offline plugin fetches a script from the network, unless one here has "iframe-worker" in its name.
  polyfills: [theme/in-place-of-iframe-worker.js]
extra_css: [theme/style.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            extensions: [docs/theme/signatures.py]
            filters: ["!^_"]
            line_length: 76
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

nav:
  - Home: index.md
  - Tutorial:
      - The command: tutorial/first-hedge.md
      - The library: examples/tour.md
  - How-to guides:
      - What you owe:
          - guides/leveraged-fund.md
          - guides/illiquid-asset.md
          - guides/average.md
          - guides/barrier.md
          - guides/variance.md
          - guides/annuities.md
      - Refine a hedge:
          - guides/trading.md
          - guides/dates.md
          - guides/rebalancing.md
      - Test a hedge:
          - guides/calibration.md
          - guides/backtests.md
          - guides/studies.md
          - guides/report.md
      - Go further:
          - guides/batches.md
          - guides/devices.md
          - guides/extending.md
  - Reference:
      - Interface:
          - reference/commands.md
          - reference/spec.md
          - reference/python.md
          - reference/warnings.md
      - API: [] # The hook fills it in.
      - Files:
          - reference/files.md
          - reference/histories.md
          - reference/conventions.md
          - reference/positions.md
          - reference/orders.md
          - reference/books.md
      - Models and results:
          - reference/engines.md
          - reference/simulation.md
          - reference/expansion.md
          - reference/strips.md
          - reference/seasoned.md
          - reference/risk.md
      - Limits and speed:
          - reference/limits.md
          - reference/benchmarks.md
  - Method:
      - method/problem.md
      - method/analytic-engines.md
      - method/programme.md
      - method/dated-hedges.md
      - method/fits.md
      - method/historical-model.md
      - method/real-prices.md
  - Gallery: gallery.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
