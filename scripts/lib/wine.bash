# Installs Wine and a Python for Windows. Source it after set-up.bash.

# need_windows_python  exports PACELINE_WINDOWS_PYTHON, a folder with python.exe and the package's dependencies.
# Call need_python first: a job needs the same version of Python on the client and on the worker.
need_windows_python() {
    need_packages "wine:command -v wine" "wine64:dpkg --status wine64"
    local version folder
    version=$(python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    folder=${target:?}/tools/windows-python-$version
    export PACELINE_WINDOWS_PYTHON=$folder
    [ ! -e "$folder/installed" ] || return 0
    if ! command -v micromamba >/dev/null; then
        echo "put micromamba on the PATH: it installs Python for Windows from conda-forge" >&2
        return 1
    fi
    step "installing Python $version for Windows"
    rm -rf "$folder"
    if ! CONDA_SUBDIR=win-64 micromamba create --quiet --yes --prefix "$folder" --channel conda-forge \
        "python=$version" >&2; then
        echo "micromamba could not install Python $version for Windows from conda-forge" >&2
        return 1
    fi
    # micromamba puts pip in lib, as for Unix. Wine could take that folder for Lib.
    rm -rf "${folder:?}/lib"
    pip install --quiet --disable-pip-version-check --target "$folder/Lib/site-packages" --platform win_amd64 \
        --only-binary :all: cloudpickle colorama greenlet h11 packaging tomli tqdm >&2
    touch "$folder/installed"
}
