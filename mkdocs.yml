site_name: cbmp-gym
site_description: A benchmark for reinforcement learning on condition-based maintenance and production
# Plain .html addresses, so that the site also opens from the disk.
use_directory_urls: false

nav:
  - Home: index.md
  - Tutorials:
      - Train an agent: tutorial-rl.md
      - Your own model: tutorial-custom.md
      - From readings to a decision: tutorial.md
      - Your own plant: plants.md
  - The problems:
      - Models: models.md
      - Units as tables: custom.md
      - Repair times, shocks and spares: maintenance.md
      - Availability: availability.md
      - Environments: environments.md
      - Hidden wear: hidden-wear.md
      - Baseline policies: policies.md
  - Your own readings:
      - Inspection logs: logs.md
      - Fitting your own wear: fitting.md
      - Scenario files: scenarios.md
      - Advice for today: advice.md
  - Agents:
      - Your own agent: own-agent.md
      - True values and regret: ground-truth.md
      - Other RL libraries: clients.md
      - Built-in agents: agents.md
      - Large fleets: fleets.md
      - Sweeps: sweeps.md
  - Results:
      - Benchmark v1: benchmark.md
      - Benchmark v2: v2.md
      - Reproducing the papers: reproduction.md
      - Performance: performance.md
  - Methods:
      - Solver: solver.md
      - Evaluation: evaluation.md
      - Lower bounds: bounds.md
      - Bracketing hidden wear: hidden-wear-proofs.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python API:
          - Overview: api.md
          - cbmp_gym: reference/cbmp_gym.md
          - cbmp_exact: reference/cbmp_exact.md
          - cbmp_agents: reference/cbmp_agents.md
          - cbmp_experiments: reference/cbmp_experiments.md
      - File formats: formats.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [tools/docs_site.py]

plugins:
  - search
  - autorefs:
      link_titles: false
  - mkdocstrings:
      handlers:
        python:
          paths: [., exact, agents, experiments]
          options:
            allow_inspection: false
            # One line of a docstring may describe several arguments.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: ["tools/docs_site.py:PublicOnly", "tools/docs_site.py:SharedLines"]
            filters: ["!^_", "!^model_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_root_heading: true
            show_root_members_full_path: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
