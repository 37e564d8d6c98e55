# The project's own environment does the checks, so they are those of .ci/run.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the layers
        entry: make lint
        language: system
        files: \.py$|^pyproject\.toml$
        pass_filenames: false
