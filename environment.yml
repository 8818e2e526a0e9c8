# conda env create -f environment.yml
# A test keeps this list equal to that of pyproject.toml.
name: noisy-langevin
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipykernel>=6.29
  - ipython>=8.18
  - joblib>=1.4
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - llvmlite>=0.44
  - matplotlib>=3.9
  - nbconvert>=7.16.5
  - nbformat>=5.10.4
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1.5
  - packaging>=24.2
  - pandas>=2.2.3
  - papermill>=2.6
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - -e .
