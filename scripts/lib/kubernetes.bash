# Installs Kubernetes' own servers, to check the manifests with. Source it after set-up.bash.

# need_kubernetes  puts kube-apiserver, kube-controller-manager, kubectl and etcd on the PATH, from conda-forge.
need_kubernetes() {
    need_packages "iproute2:command -v ip" "openssl:command -v openssl" "tini:command -v tini"
    local folder=${target:?}/tools/kubernetes
    PATH=$folder/bin:$PATH
    command -v kube-apiserver kube-controller-manager kubectl etcd | wc -l | grep -qx 4 && return
    if ! command -v micromamba >/dev/null; then
        echo "put kube-apiserver, kube-controller-manager, kubectl and etcd on the PATH," \
            "or micromamba, which installs them from conda-forge" >&2
        return 1
    fi
    step "installing Kubernetes"
    micromamba create --quiet --yes --prefix "$folder" --channel conda-forge \
        kubernetes-server kubernetes-client etcd >&2
}
