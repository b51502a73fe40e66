# Needs the repository's Pages source set to "GitHub Actions".
name: Publish the site

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read
  pages: write
  id-token: write

concurrency: pages

jobs:
  publish:
    runs-on: ubuntu-latest
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    defaults:
      run:
        shell: bash -el {0} # a login shell activates the environment
    steps:
      - uses: actions/checkout@v7
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-name: site
          create-args: --channel conda-forge python=3.11 pip quarto=1.9.38
      # The README's command, then the tests that .ci/run gives its result.
      - run: pip install -e ".[site]" && nbdev-docs
      - run: pip install -e ".[test]" && BUILT_SITE=_docs pytest -m slow tests/test_site.py
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _docs
      - id: deploy
        uses: actions/deploy-pages@v5
