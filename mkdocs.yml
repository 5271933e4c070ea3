# `make docs` builds the manual into site/, whose pages fetch nothing from the network.
site_name: gpumse
strict: true
use_directory_urls: false  # so that the pages open from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network; Pygments does its work
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - codehilite: { guess_lang: false, noclasses: true }
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Start:
      - Tutorial: tutorial.md
      - From FLR or openMSE: from-flr.md
      - Limits: limits.md
  - Guide:
      - study-file.md
      - data.md
      - assessment-files.md
      - assessment.md
      - state-space.md
      - conditioning.md
      - monte-carlo.md
      - catch-options.md
      - procedures.md
      - assessment-in-the-loop.md
      - robustness.md
      - mixed-fisheries.md
      - tuning.md
      - planning.md
      - reports.md
      - results.md
      - engines.md
      - scaling.md
      - gpu.md
  - Reference:
      - keys.md
      - api.md
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
