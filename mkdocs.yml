site_name: schottky-tune
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built site opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet, which a control room may not have
extra_css: [site.css]
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            preload_modules: [estimators, preprocessing]
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - Tutorials: [first-run.md, walkthrough.md]
  - How-to guides:
      - choosing.md
      - recordings.md
      - kicks.md
      - spectra.md
      - digitiser.md
      - signals.md
      - both-planes.md
      - averages.md
      - cycles.md
      - ripple.md
      - operating.md
      - feedback.md
      - archiving.md
      - deployment.md
      - python.md
      - simulator.md
      - contributing.md
  - Explanation: [primer.md, method.md, limits.md, deep.md, validation.md]
  - Reference:
      - commands.md
      - settings.md
      - pvs.md
      - reasons.md
      - api.md
      - benchmark.md
      - benchmark-tables.md
      - realtime.md
      - glossary.md
