.PHONY: demo test test-bounds lint

demo:
	python3 bootstrap.py demo

test:
	python3 bootstrap.py test -q

# Compiled code checks no index unless it is asked to.
test-bounds:
	NUMBA_BOUNDSCHECK=1 python3 bootstrap.py test -q \
		tests/native_dp tests/feeds/book tests/bot/backtesting

# Needs the environment that `make test` sets up.
lint:
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
