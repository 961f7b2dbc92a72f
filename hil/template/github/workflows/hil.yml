# Set the repository variable HIL_SOURCE to where pip finds hil: a git URL, or a wheel in this repository.
name: hil
on: [push, pull_request]
jobs:
  simulate:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install "$HIL_SOURCE"
        env:
          HIL_SOURCE: ${{ vars.HIL_SOURCE }}
      - run: hil run all --sim --out results
      - run: hil grade all --out results
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: hil-results
          path: |
            results/junit.xml
            results/*.html
