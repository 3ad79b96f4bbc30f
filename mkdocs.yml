site_name: psoapps
site_description: Particle swarms for radar codes, engineering design and ODE models.
use_directory_urls: false  # The built pages then also open from a folder, without a server.

theme:
  name: material
  font: false  # Nothing is loaded from other hosts.
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [manual.css]

# Only what a git host renders too, so that the pages read the same there.
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 2}

# `mkdocs build --strict` turns each of these warnings into an error.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - A radar code: tutorials/radar.md
      - A design under tolerances: tutorials/design.md
      - An HIV fit and forecast: tutorials/hiv.md
      - A population fit: tutorials/population.md
      - Discovering equations: tutorials/discovery.md
  - How-to:
      - Design:
          - Radar codes: radar.md
          - Engineering design: design.md
          - Bounds and proofs: proofs.md
          - Trade-offs: tradeoffs.md
          - Reliability: reliability.md
          - Campaigns and noise: campaigns.md
          - Slow simulators: simulators.md
          - Studies: studies.md
      - Models and data:
          - Fitting: fit.md
          - Doses and subjects: experiments.md
          - Forecasts: predict.md
          - Planning: plan.md
          - Posteriors: posterior.md
          - Population fits: populations.md
          - NONMEM tables: nonmem.md
          - SBML: sbml.md
          - PEtab: petab.md
          - Discovery: discover.md
      - Any job:
          - Using the commands: commands.md
          - Using Python: python.md
          - Which algorithm: which-algorithm.md
          - Parallel work: parallel.md
          - Editors and shells: editors.md
  - Coming from other tools:
      - SciPy: from-scipy.md
      - lmfit: from-lmfit.md
      - NONMEM: from-nonmem.md
      - pymoo: from-pymoo.md
  - Reference:
      - Commands: reference/commands.md
      - Python: reference/python.md
      - Problem files: problem-files.md
      - Model files: model-files.md
      - Tables: tables.md
      - Output: output.md
      - Methods: methods.md
      - Measured figures: benchmarks.md
      - Limits: limits.md
      - Architecture: architecture.md
      - Contributing: contributing.md
