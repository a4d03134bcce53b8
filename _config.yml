title: Safe-Bayesian Regression, Executed
author: the safebayes-lite contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, build, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: cache
  timeout: 300
  allow_errors: false
  stderr_output: error

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

sphinx:
  extra_extensions:
    - sphinx_proof
    - sphinx_exercise
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - safebayes_book.versions
  config:
    autodoc_typehints: none
    bibtex_default_style: plain
    bibtex_reference_style: author_year
    html_css_files: [book.css]
    html_static_path: [book/_static]
    html_theme_options: {navbar_persistent: [], home_page_in_toc: true}
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    nitpick_ignore_regex: [["py:class", ".*"]]
    strip_signature_backslash: true  # Keeps the underscore at the end of coef_.
