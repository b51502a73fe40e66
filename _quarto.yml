# The site's settings and navigation. nbs/_quarto.yml, which nbdev reads, is a link to it.
project:
  type: website
  output-dir: _docs
  resources: [site.js, figures/*, mathjax/*] # l1pca_nb._site writes the two folders

format:
  html:
    theme: [litera, theme.scss]
    css: styles.css
    grid: { sidebar-width: 230px, body-width: 850px, margin-width: 190px }
    toc: true
    html-table-processing: none # leave pandas's tables as they are
    html-math-method: { method: mathjax, url: /mathjax/tex-svg-full.js }
    mathjax: false # in Quarto's template, this only fetches a polyfill from another host
    include-in-header:
      text: |
        <script>MathJax = { options: { enableMenu: false } };</script>
        <script type="module" src="/site.js"></script>

website:
  title: l1pca_nb
  search: true
  page-navigation: true
  favicon: favicon.svg
  navbar:
    background: light
    pinned: true
    left:
      - text: Quick start
        href: 01_quickstart.ipynb
      - text: The paper
        href: paper/01_problem.ipynb
      - text: Guide
        href: guide/01_centring.ipynb
      - text: API
        href: reference/01_api.ipynb
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - 01_quickstart.ipynb
      - 02_which_method.ipynb
      - 03_playground.ipynb
      - section: The paper
        contents:
          - paper/01_problem.ipynb
          - paper/02_weighted_svd.ipynb
          - paper/03_irls.ipynb
          - paper/04_clipping.ipynb
          - paper/05_wpca.ipynb
          - paper/06_perturbation.ipynb
          - paper/07_awpca.ipynb
          - paper/08_generator.ipynb
          - paper/09_data.ipynb
          - paper/10_l1_regression.ipynb
          - paper/11_ke.ipynb
          - paper/12_brooks.ipynb
          - paper/13_pursuit.ipynb
          - paper/14_rivals.ipynb
          - paper/15_experiment.ipynb
      - section: Beyond the paper
        contents:
          - beyond/01_planted.ipynb
          - beyond/02_minimised.ipynb
          - beyond/03_scale_free.ipynb
          - beyond/04_direct.ipynb
          - beyond/05_map.ipynb
          - beyond/06_bad_cells.ipynb
          - beyond/07_trimmed.ipynb
          - beyond/08_thresholds.ipynb
          - beyond/09_gap_test.ipynb
          - beyond/10_columns.ipynb
          - beyond/11_whole_program.ipynb
          - beyond/12_slips.ipynb
          - beyond/13_robustness.ipynb
      - section: Guide
        contents:
          - guide/01_centring.ipynb
          - guide/02_outliers.ipynb
          - guide/03_alarms.ipynb
          - guide/04_gaps.ipynb
          - guide/05_how_many.ipynb
          - guide/06_plots.ipynb
          - guide/07_explore.ipynb
          - guide/08_files.ipynb
          - guide/09_large_data.ipynb
          - guide/10_pipelines.ipynb
          - guide/11_portrait.ipynb
          - guide/12_monitoring.ipynb
          - guide/13_heights.ipynb
          - guide/14_diamonds.ipynb
          - guide/15_recipes.ipynb
          - guide/16_weights.ipynb
      - section: Reference
        contents:
          - reference/01_api.ipynb
          - reference/02_command.ipynb
          - reference/03_from_elsewhere.ipynb
          - reference/04_paper_to_code.ipynb
          - reference/05_speed.ipynb
          - reference/06_bibliography.ipynb
          - reference/07_upgrading.ipynb
          - reference/08_model_format.ipynb
      - section: Internals
        contents:
          - internals/index.ipynb
          - section: Shared by all
            contents:
              - internals/shared/index.ipynb
              - internals/shared/01_checks.ipynb
              - internals/shared/02_arrays.ipynb
              - internals/shared/03_memory.ipynb
              - internals/shared/04_storage.ipynb
              - internals/shared/05_results.ipynb
              - internals/shared/06_messages.ipynb
          - section: The engine
            contents:
              - internals/engine/index.ipynb
              - internals/engine/01_threads.ipynb
              - internals/engine/02_blocks.ipynb
              - internals/engine/03_dask.ipynb
              - internals/engine/04_quantiles.ipynb
              - internals/engine/05_survey.ipynb
              - internals/engine/06_data.ipynb
              - internals/engine/07_subspace.ipynb
              - internals/engine/08_eigenpairs.ipynb
              - internals/engine/09_eigensolvers.ipynb
              - internals/engine/10_regression.ipynb
              - internals/engine/11_sparse.ipynb
              - internals/engine/12_columns.ipynb
              - internals/engine/13_gaussian.ipynb
              - internals/engine/14_weights.ipynb
              - internals/engine/15_costs.ipynb
          - section: The methods
            contents:
              - internals/methods/index.ipynb
              - internals/methods/01_task.ipynb
              - internals/methods/02_axes.ipynb
              - internals/methods/03_counting.ipynb
              - internals/methods/04_direct_search.ipynb
              - internals/methods/05_baselines.ipynb
              - internals/methods/06_methods.ipynb
          - section: Reweighting
            contents:
              - internals/irls/index.ipynb
              - internals/irls/01_irls_loop.ipynb
              - internals/irls/02_clipped_rule.ipynb
              - internals/irls/03_scale_free_rule.ipynb
              - internals/irls/04_finishing.ipynb
              - internals/irls/05_irls_method.ipynb
          - section: Trimming
            contents:
              - internals/trimmed/index.ipynb
              - internals/trimmed/02_cell_model.ipynb
              - internals/trimmed/03_screen.ipynb
              - internals/trimmed/04_learning.ipynb
              - internals/trimmed/05_imputer.ipynb
              - internals/trimmed/06_trimmed_method.ipynb
          - section: The model
            contents:
              - internals/model/index.ipynb
              - internals/model/01_estimator.ipynb
              - internals/model/02_fitting.ipynb
              - internals/model/03_centring.ipynb
              - internals/model/04_distances.ipynb
              - internals/model/05_model.ipynb
              - internals/model/06_released.ipynb
              - internals/model/07_rank.ipynb
              - internals/model/08_saving.ipynb
              - internals/model/09_frames.ipynb
              - internals/model/10_diagnostics.ipynb
              - internals/model/11_tails.ipynb
              - internals/model/12_doubts.ipynb
              - internals/model/13_estimator_base.ipynb
              - internals/model/14_estimator_methods.ipynb
              - internals/model/15_constants.ipynb
          - section: Tables
            contents:
              - internals/tables/index.ipynb
              - internals/tables/01_files.ipynb
              - internals/tables/02_recipe.ipynb
              - internals/tables/03_numbers.ipynb
              - internals/tables/04_batches.ipynb
              - internals/tables/05_headers.ipynb
              - internals/tables/06_layout.ipynb
              - internals/tables/07_delimited.ipynb
              - internals/tables/08_workbook.ipynb
              - internals/tables/09_typed_formats.ipynb
              - internals/tables/10_roles.ipynb
              - internals/tables/11_transposing.ipynb
              - internals/tables/12_table.ipynb
              - internals/tables/13_read_table.ipynb
              - internals/tables/14_writing.ipynb
              - internals/tables/15_datasets.ipynb
          - section: Figures
            contents:
              - internals/figures/index.ipynb
              - internals/figures/01_style.ipynb
              - internals/figures/02_labels.ipynb
              - internals/figures/03_points.ipynb
              - internals/figures/04_row_plots.ipynb
              - internals/figures/05_column_plots.ipynb
              - internals/figures/06_fit_plots.ipynb
              - internals/figures/07_plots.ipynb
              - internals/figures/08_live.ipynb
              - internals/figures/09_widgets.ipynb
              - internals/figures/10_controls.ipynb
              - internals/figures/11_explore_views.ipynb
              - internals/figures/12_explore.ipynb
              - internals/figures/13_playground_rules.ipynb
              - internals/figures/14_playground_tables.ipynb
              - internals/figures/15_playground_views.ipynb
              - internals/figures/16_playground.ipynb
              - internals/figures/17_listing.ipynb
              - internals/figures/18_site.ipynb
          - section: Benchmarks
            contents:
              - internals/bench/index.ipynb
              - internals/bench/01_experiment.ipynb
              - internals/bench/02_speed.ipynb
              - internals/bench/03_measuring.ipynb
              - internals/bench/04_breakdown.ipynb
              - internals/bench/05_r_peers.ipynb
          - section: The command
            contents:
              - internals/commands/index.ipynb
              - internals/commands/01_cli.ipynb
              - internals/commands/02_arguments.ipynb
              - internals/commands/03_inputs.ipynb
              - internals/commands/04_report.ipynb
              - internals/commands/05_fit_and_apply.ipynb
