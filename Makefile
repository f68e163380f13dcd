# Node 24 comes with the dependencies, so the system's Node may be as old as 20.
BIN := $(CURDIR)/node_modules/.bin
export PATH := $(BIN):$(PATH)
INSTALLED := node_modules/.installed
WITH_CONTROL_PLANE := bin=$$(test/control-plane/build.sh) && WEIR_TEST_CONTROL_PLANE="$$bin"
E2E_TESTS := npm test --silent -- --selectProjects e2e --runInBand --testTimeout 600000

.PHONY: build run test test-offloaded test-observe test-faults test-operator test-agents test-upgrade test-install e2e bench bench-reaction bench-scale bench-log bench-neighbours bench-startup lint format catalog generate redis observers model-list clean

$(INSTALLED): package.json package-lock.json
	npm ci --include=dev --include=optional --loglevel=error
	@touch $@

build: $(INSTALLED)
	npm run --silent build

run: build
	@exec node dist/cli/demo.js

lint: $(INSTALLED)
	npm run --silent lint

format: $(INSTALLED)
	npm run --silent format

# Needs the npm registry, PyPI and pip.
catalog: $(INSTALLED)
	node tools/catalog/generate.ts

generate: $(INSTALLED)
	npm run --silent generate

# The build is the type check.
test: lint build redis model-list
	npm test --silent -- --selectProjects unit integration --maxWorkers=100%

# The tests of what reads a body, with every body on a worker thread.
test-offloaded: build redis
	WEIR_TEST_OFFLOAD=1 npm test --silent -- --selectProjects integration --maxWorkers=100% \
	  --testPathPatterns '/(cache|embeddings|holds|huggingface|ids-by-route|mcp-in-requests|media|ownership|plugins|stored-objects|streams)\.test'

test-observe: build redis observers
	npm test --silent -- --selectProjects observe

test-faults: build redis observers
	npm test --silent -- --selectProjects faults

test-operator: build redis
	$(WITH_CONTROL_PLANE) npm test --silent -- --selectProjects cluster --runInBand

test-agents: build
	test/agents/run.sh npm test --silent -- --selectProjects agents --maxWorkers=100% --testTimeout 180000

test-upgrade: build redis observers
	test/upgrade/build-releases.sh >/dev/null
	$(WITH_CONTROL_PLANE) npm test --silent -- --selectProjects upgrade --runInBand

bench: build redis observers
	test/bench/gateways/run.sh $(PARTS)

bench-reaction: build redis
	$(WITH_CONTROL_PLANE) npm test --silent -- --selectProjects bench --runInBand --testPathPatterns reaction

bench-log: build observers
	npm test --silent -- --selectProjects bench --runInBand --testPathPatterns request-log

bench-neighbours: build redis
	npm test --silent -- --selectProjects bench --runInBand --testPathPatterns neighbours

bench-startup: build
	releases=$$(test/upgrade/build-releases.sh) && WEIR_BENCH_RELEASE=$$(echo "$$releases" | tail -n 1) \
	  WEIR_BENCH_ROUNDS=$${WEIR_BENCH_ROUNDS:-9} node test/bench/startup.ts
e2e: build
	releases=$$(test/upgrade/build-releases.sh) && WEIR_E2E_RELEASE=$$(echo "$$releases" | tail -n 1) \
	  test/e2e/run.sh $(E2E_TESTS) --testPathPatterns 'test\.ts$$'

bench-scale: build
	test/e2e/run.sh $(E2E_TESTS) --testPathPatterns 'bench\.ts$$'

test-install: build
	npm test --silent -- --selectProjects install

redis:
	@test/support/install-redis.sh

observers:
	@test/support/install-observers.sh

model-list:
	@test/support/install-model-list.sh >/dev/null

clean:
	rm -rf dist node_modules
