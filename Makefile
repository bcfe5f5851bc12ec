PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard csrc/*.*)

.PHONY: demo test lint docs picture release-check search simulate bench soak sanitize fuzz clean
.PHONY: test-drivers test-cross test-windows

demo: $(VENV)/has-cli
	$(BIN)/modbus-aio demo

test: $(VENV)/has-dev
	$(BIN)/python -m pytest $(ARGS)

# WINDOWS_PYTHON is the zip or folder of an embeddable CPython, in place of the pinned one.
test-windows: $(VENV)/has-test-windows
	$(BIN)/python -m tests.windows $(if $(WINDOWS_PYTHON),--python "$(WINDOWS_PYTHON)") $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict modbus_aio

# Always from scratch, since a page that is not read again gives no warning again.
docs: $(VENV)/has-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site docs build/docs

picture: $(VENV)/has-dev
	$(BIN)/python -m docs.site.picture docs/poll.svg

release-check: $(VENV)/has-dev
	$(BIN)/python -m tests.release

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.soak $(ARGS)

search: $(VENV)/has-dev
	$(BIN)/python -m tests.simulation.search $(ARGS)

simulate: $(VENV)/has-dev
	$(BIN)/python -m tests.simulation $(ARGS)

test-drivers: $(VENV)/has-dev
	$(BIN)/python -m tests.drivers $(ARGS)

test-cross:
	@mkdir -p build
	set -e; for target in aarch64-linux-gnu arm-linux-gnueabihf s390x-linux-gnu; do \
		$$target-gcc -std=c99 -Wall -Wextra -Werror -O2 -static -Icsrc csrc/*.c tests/fuzz/sanitized.c \
			-o build/$$target; \
		printf '%s: ' $$target; qemu-$${target%%-*} build/$$target; \
	done

sanitize:
	@mkdir -p build
	$(CC) -std=c99 -Wall -Wextra -Werror -O2 -g -fsanitize=address,undefined,float-cast-overflow \
		-fno-sanitize-recover=all -Icsrc csrc/*.c tests/fuzz/sanitized.c -o build/sanitized
	build/sanitized

fuzz: $(VENV)/has-fuzz
	for target in framers pdus profiles tables workbooks yaml; do $(BIN)/python -m tests.fuzz $$target $(ARGS) || exit; done

clean:
	rm -rf $(VENV) build dist *.egg-info modbus_aio/_native*

# An editable install with one extra, repeated when the C part or the requirements change.
$(VENV)/has-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
