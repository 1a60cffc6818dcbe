# For conda: run `conda env create` in this folder. pyproject.toml lists the dependencies.
name: rld
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - numpy>=2.0
  - scipy>=1.15
  - matplotlib>=3.9
  - pandas>=2.2
  - pip
  - pip:
      - --editable .[lab,rts]
