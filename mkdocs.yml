site_name: fastsurv
strict: true
use_directory_urls: false  # so that the site opens from a folder
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation: {anchors: warn}

theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [site.css]
markdown_extensions: [attr_list, {toc: {toc_depth: 2}}]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/choices.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - registry.md
  - choosing.md
  - Data: [input.md, files.md, scaling.md]
  - Analyses: [methods.md, competing.md, net.md, regression.md, resampling.md, trials.md]
  - Publishing: [figures.md, report.md]
  - Evidence: [calibration.md, benchmarks.md]
  - API: [api.md, functions.md, classes.md, results.md]
  - More: [migrating.md, changelog.md, architecture.md]
