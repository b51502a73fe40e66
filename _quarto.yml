project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    css: styles.css
    toc: false

website:
  title: l1pca_nb
  search: true
  page-navigation: true
  favicon: favicon.svg
  navbar:
    background: light
    left:
      - text: Quick start
        href: 01_quickstart.ipynb
      - text: Which method?
        href: 37_which_method.ipynb
      - text: API
        href: 42_api.ipynb
  sidebar:
    style: floating
    contents:
      - index.ipynb
      - 01_quickstart.ipynb
      - section: The problem and the data
        contents:
          - 02_objective.ipynb
          - 03_generator.ipynb
          - 04_planted.ipynb
          - 05_datasets.ipynb
      - section: Deriving wPCA
        contents:
          - 06_weighted_svd.ipynb
          - 07_weights.ipynb
          - 08_eigenpairs.ipynb
          - 09_blocks.ipynb
          - 10_routes.ipynb
          - 11_wpca.ipynb
          - 12_scale_free.ipynb
      - section: The rivals
        contents:
          - 13_l1_regression.ipynb
          - 14_ke.ipynb
          - 15_brooks.ipynb
          - 16_pursuit.ipynb
          - 17_baselines.ipynb
      - section: Beyond the paper
        contents:
          - 18_direct.ipynb
          - 19_bad_cells.ipynb
          - 20_trimmed.ipynb
          - 21_larger_than_memory.ipynb
      - section: Using it
        contents:
          - 22_centring.ipynb
          - 23_distances.ipynb
          - 24_fitting.ipynb
          - 25_estimator.ipynb
          - 26_how_many.ipynb
          - 27_plots.ipynb
          - 28_explore.ipynb
          - 29_widgets.ipynb
          - 30_images.ipynb
      - section: Your own files
        contents:
          - 31_grids.ipynb
          - 32_layout.ipynb
          - 33_tables.ipynb
          - 34_fit_command.ipynb
      - section: The evidence
        contents:
          - 35_experiment.ipynb
          - 36_paper.ipynb
          - 37_which_method.ipynb
          - 38_bench.ipynb
          - 39_speed.ipynb
      - section: Reference
        contents:
          - 40_cli.ipynb
          - 41_from_elsewhere.ipynb
          - 42_api.ipynb
      - section: Plumbing
        contents:
          - 90_checks.ipynb
          - 91_files.ipynb
          - 92_threads.ipynb
          - 93_style.ipynb
          - 94_panel.ipynb
          - 95_records.ipynb
          - 96_numbers.ipynb
