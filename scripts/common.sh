# Sourced by the scripts beside it. Sets ROOT, and defines `prepare`.
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python python3.14 python3.13 python3.12 python3.11}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "Python 3.11 or later is needed. Install it, or name it in PYTHON." >&2
  return 1
}

# prepare EXTRAS: make .venv, install the project with these extras, and put it first on PATH.
# A stamp records what was installed, so that the next run needs neither time nor a network.
prepare() {
  local venv=$ROOT/.venv python
  local stamp=$venv/installed-$1 wanted
  wanted="$ROOT $(cksum <"$ROOT/pyproject.toml")"
  if ! "$venv/bin/python" -c 'import pip' 2>/dev/null; then
    python=$(find_python)
    "$python" -m venv --clear "$venv"
  fi
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing mmbo-tune[$1] into .venv…" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
      --editable "${ROOT}[$1]"
    echo "$wanted" >"$stamp"
  fi
  PATH=$venv/bin:$PATH
}
