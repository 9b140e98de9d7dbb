site_name: cgpy
site_description: Contaminated Gibbs-type priors in JAX
strict: true
# So that the built pages also open as files, without a server.
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site.py]
validation:
  links: {anchors: warn, unrecognized_links: warn, absolute_links: warn}
  nav: {omitted_files: warn}
not_in_nav: |
  examples/
  LICENSE.md
  CITATION.cff.md

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: deep orange}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/examples.py]
            docstring_style: google
            docstring_section_style: list
            # One entry may describe several arguments. tests/test_docstrings.py checks them all.
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_", "!^tree_", "!^pytree_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Home: index.md
  - Which call for which question: choosing.md
  - Tutorials:
      - tutorials/counts.md
      - tutorials/points.md
      - tutorials/study.md
  - Counts:
      - prediction.md
      - errors.md
      - diversity.md
      - species.md
  - Points:
      - mixtures.md
      - groups.md
      - measurements.md
      - outliers.md
      - partitions.md
  - Both:
      - priors.md
      - formats.md
      - command.md
      - results.md
      - plots.md
  - At scale:
      - studies.md
      - functional.md
      - gpu.md
      - performance.md
  - The paper:
      - paper.md
      - glossary.md
      - reproduction.md
      - bibliography.md
  - Reference:
      - reference/species.md
      - reference/mixtures.md
      - reference/priors.md
      - reference/readers.md
      - reference/results.md
      - reference/plots.md
      - reference/studies.md
      - reference/functional.md
  - contributing.md
