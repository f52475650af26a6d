# Installs Slurm to test against. Source it after set-up.bash.

# need_slurm  unpacks Debian's Slurm and MUNGE, and exports PACELINE_SLURM, the folder that holds them.
# Installing the packages would start their services, which listen on every interface.
need_slurm() {
    export PACELINE_SLURM=${target:?}/tools/slurm
    local packages=(slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge) library libraries=()
    need_packages "iproute2:command -v ip" "apt-utils:apt-cache show slurmctld"
    for library in $(apt-cache depends "${packages[@]}" | sed -n 's/^ *Depends: \(lib.*\)/\1/p' | sort -u); do
        libraries+=("$library:dpkg --status $library")
    done
    need_packages "${libraries[@]}"
    [ ! -d "$PACELINE_SLURM" ] || return 0

    step "unpacking Slurm"
    local partial=$PACELINE_SLURM.partial archive
    mkdir -p "$partial"
    (cd "$partial" && apt-get download -qq "${packages[@]}") >&2
    for archive in "$partial"/*.deb; do
        dpkg-deb --extract "$archive" "$partial"
        rm "$archive"
    done
    mv "$partial" "$PACELINE_SLURM"
}
