# Each target sets up all that it needs, in .venv or, for the GPU, in .venv-cuda.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal --ignore tests/cuda
# 13, or 12 for a card or a driver that is too old for it. Empty without a GPU.
CUDA = $(shell nvidia-smi --query-gpu=compute_cap,driver_version --format=csv,noheader 2>/dev/null \
	| awk -F, '$$1 + 0 { found = 1; old += $$1 + 0 < 7.5 || $$2 + 0 < 580 } \
		END { if (found) print old ? 12 : 13 }')

.PHONY: demo test validate lint reference docs benchmark gpu-check

demo: .venv/installed
	$(BIN)/gpumse run examples/celtic_cod.toml --out results/celtic_cod --force

test: .venv/installed-test
	$(PYTEST) -m "not slow"

validate: .venv/installed-test .venv/installed-test-report
	$(PYTEST) -m slow validation tests

lint: .venv/installed-lint .venv/installed-test-report
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/installed
	$(BIN)/python -m tools.reference

docs: .venv/installed-docs
	$(BIN)/mkdocs build
	@! grep -rEn --include='*.html' --include='*.css' '(src=.|<link[^>]*href=.|url\(.?)(https?:)?//' site
	@echo "The manual is at site/index.html"

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

gpu-check:
	$(if $(CUDA),,$(error nvidia-smi shows no GPU; gpu-check needs an NVIDIA GPU and its driver))
	$(if $(filter 12 13,$(CUDA)),,$(error CUDA must be 12 or 13))
	@$(MAKE) --no-print-directory .venv-cuda/$(CUDA)/installed
	.venv-cuda/$(CUDA)/bin/python -m benchmarks.gpu_check $(STEPS)

# One environment for each CUDA, since two CuPys in one would break each other.
.venv-cuda/%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check \
		-e '.[cuda$*,benchmark-cuda$*,test]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@
