#!/usr/bin/env bash
# Run pytest with Windows' own Python, under Wine. It needs wine and micromamba on the path.
#
# usage: test_windows.sh PYTHON [PYTEST_ARGUMENT...]      PYTHON is this system's, with pip.
set -euo pipefail
python=$1 home=$PWD/.venv/windows
shift
for program in wine micromamba; do
    command -v $program >/dev/null || { echo "the Windows tests need $program" >&2; exit 1; }
done
# Wine's own C runtime lacks what NumPy needs, and its WMI (wbemprox) crashes SciPy's import.
export WINEPREFIX="$home/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml,wbemprox=;ucrtbase=n,b"
export LC_ALL=C.UTF-8

if ! [ "$home/stamp" -nt pyproject.toml ]; then
    rm -rf "$home"
    packages=$home/python/Lib/site-packages
    micromamba create --yes --quiet --prefix "$home/python" --platform win-64 -c conda-forge python=3.12
    # pip judges markers by this system, so what Windows alone needs is named here.
    "$python" -m pip install --quiet --target "$packages" --platform win_amd64 --python-version 3.12 \
        --only-binary=:all: ".[plot,cluster,ffmpeg]" colorama \
        praatio psutil pyloudnorm pytest pytest-xdist rpp wavinfo
    rm -r "$packages"/cbss*  # The checkout itself is tested.
    echo "Z:$PWD" >"$packages/checkout.pth"
    wine winecfg -v win10
    touch "$home/stamp"
fi
# Windows' Python refuses standard streams that are files of this system, so all three are pipes.
# The tests work in a folder with an accent, as many users' names have one.
: | wine "$home/python/python.exe" -m pytest -p no:cacheprovider --color no --basetemp "$home/Zoë" "$@" 2>&1 | cat
