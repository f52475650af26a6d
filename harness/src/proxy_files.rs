//! The files that nginx and HAProxy need to run on loopback: a configuration and a certificate.

use std::{fs, path::PathBuf};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

const SHIPPED_NGINX: &str = include_str!("../../scripts/deploy/nginx.conf");
const SHIPPED_HAPROXY: &str = include_str!("../../scripts/deploy/haproxy.cfg");
/// The schedulers' addresses in the shipped files.
const EXAMPLE_ADDRESSES: [&str; 2] = [
    "scheduler-a.example.org:8443",
    "scheduler-b.example.org:8443",
];

/// The file of the authority that has signed the proxy's own certificate.
pub const PROXY_AUTHORITY: &str = "proxy-ca.pem";

/// Where a proxy keeps its files, listens and forwards to.
pub struct Place {
    pub folder: PathBuf,
    pub port: u16,
    pub scheduler_ports: Vec<u16>,
}

pub fn shipped_nginx(place: &Place, directives: &str) -> String {
    let listen = format!("{directives}\nlisten 127.0.0.1:{}", place.port);
    let site = replace(&localise(SHIPPED_NGINX, place), "listen 443", &listen);
    whole_nginx(place, &site)
}

pub fn default_nginx(place: &Place, directives: &str) -> String {
    let folder = place.folder.display();
    let site = format!(
        "server {{
            listen 127.0.0.1:{} ssl http2;
            ssl_certificate {folder}/proxy.pem;
            ssl_certificate_key {folder}/proxy.key;
            {directives}
            location / {{ proxy_pass https://127.0.0.1:{}; }}
        }}",
        place.port, place.scheduler_ports[0]
    );
    whole_nginx(place, &site)
}

pub fn shipped_haproxy(place: &Place, directives: &str) -> String {
    let bind = format!("bind 127.0.0.1:{}\n{directives}", place.port);
    replace(&localise(SHIPPED_HAPROXY, place), "bind :443", &bind)
}

/// Writes `proxy.pem` and `proxy.key` for 127.0.0.1, and the authority that has signed them.
pub fn write_certificate(place: &Place) {
    let new_key = || KeyPair::generate().expect("a key");
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "Proxy");
    let authority = CertifiedIssuer::self_signed(params, new_key()).expect("an authority");

    let key = new_key();
    let params = CertificateParams::new(["127.0.0.1".into()]).expect("an address");
    let certificate = params.signed_by(&key, &authority).expect("a certificate");
    for (name, text) in [
        (PROXY_AUTHORITY, authority.pem()),
        ("proxy.pem", certificate.pem()),
        ("proxy.key", key.serialize_pem()),
    ] {
        fs::write(place.folder.join(name), text).expect("a file");
    }
}

/// Edits a shipped file as its comments tell an operator to.
fn localise(shipped: &str, place: &Place) -> String {
    let folder = format!("{}/", place.folder.display());
    let mut text = replace(shipped, "/etc/paceline/", &folder);
    for (example, port) in EXAMPLE_ADDRESSES.iter().zip(&place.scheduler_ports) {
        text = replace(&text, example, &format!("127.0.0.1:{port}"));
    }
    let lines = text.lines().filter(|line| !line.contains("example.org"));
    lines.map(|line| format!("{line}\n")).collect()
}

/// Panics if `old` is missing, so that a change to a shipped file cannot take a proxy off loopback.
fn replace(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "the configuration has no {old:?}");
    text.replace(old, new)
}

/// Puts a site into a main configuration that uses none of the system's folders.
fn whole_nginx(place: &Place, site: &str) -> String {
    let folder = place.folder.display();
    // Only root can name a user. Without that, its workers could not enter the folder.
    let is_root = rustix::process::geteuid().is_root();
    let user = if is_root { "user root;" } else { "" };
    let temp_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {folder}/{kind};"))
        .join("\n");
    format!(
        "daemon off;
        {user}
        pid {folder}/nginx.pid;
        error_log stderr notice;
        events {{ worker_connections 2048; }}
        http {{
            access_log /dev/stderr;
            {temp_paths}
            {site}
        }}"
    )
}
