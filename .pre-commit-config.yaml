# The tools come from the active environment: pip install -e ".[dev]"
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check --fix, language: system, types_or: [python, jupyter] }
      - { id: ruff-format, name: ruff format, entry: ruff format, language: system, types_or: [python, jupyter] }
      - { id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false }
      - { id: biome, name: biome, entry: scripts/lint-js --write, language: system, types_or: [javascript, css], pass_filenames: false }
      - { id: pytest, name: pytest, entry: pytest --quiet, language: system, pass_filenames: false, stages: [pre-push] }
