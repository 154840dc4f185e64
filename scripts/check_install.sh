#!/bin/sh
# Install cbss from a built wheel and from this repository's git URL, with no extras, and use
# each outside the checkout. The argument is a Python that has the `build` package.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$1" -m build --outdir "$work/dist" . >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"$1" -m venv "$work/env"
cd "$work"
for source in dist/*.whl "git+file://$checkout"; do
    env/bin/pip install --quiet "$source"
    env/bin/cbss config >presets
    for preset in "$checkout"/configs/*.yaml; do
        grep -q "^$(basename "$preset" .yaml) " presets
    done
    [ -d demo ] || env/bin/cbss demo --quiet -o demo
    env/bin/cbss separate demo/mix.wav -c fast --report --quiet -o out
    grep -q "class Player" out/mix/report.html
    env/bin/pip uninstall --quiet --yes cbss
    echo "runs when installed from $source"
done
