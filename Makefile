PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

# On Linux, the usual PyTorch brings CUDA with it, which only an NVIDIA GPU can use.
TORCH ?= $(shell if [ "$$(uname)" != Linux ]; then echo usual; \
	elif nvidia-smi -L >/dev/null 2>&1; then echo cuda; else echo cpu; fi)
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu
TORCH_SIZE_cpu := for the CPU, 0.2 GB. To use an NVIDIA GPU, add TORCH=cuda
TORCH_SIZE_cuda := with CUDA, about 3 GB. With no NVIDIA GPU, TORCH=cpu is lighter
TORCH_SIZE_usual := about 0.1 GB

.PHONY: demo test test-all lint bench

demo: .venv/.local
	$(BIN)/llm-economist run demo

# Tests often wait for a server or another process, so three workers keep two cores busy.
test: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow and not real_model"

test-all: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

bench: .venv/.local
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.local: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "To be downloaded, once:"
	@echo "  PyTorch, $(TORCH_SIZE_$(TORCH))."
	@echo "  Other packages, about 0.5 GB, into .venv."
	@echo "  The demo's model, 0.7 GB, into Hugging Face's cache, when it first runs."
ifeq ($(TORCH),cpu)
	$(INSTALL) --no-deps --retries 1 --index-url $(TORCH_CPU_INDEX) torch || { \
		echo "PyTorch's CPU build could not be fetched. Set TORCH_CPU_INDEX to a mirror, or TORCH=cuda for the usual build."; \
		exit 1; }
endif
	$(INSTALL) -e '.[local]'
	touch $@

.venv/.dev: .venv/.local
	$(INSTALL) -e '.[gym,inspect,local,postgres,ray,sb3,server,socks,trl,dev]'
	touch $@
