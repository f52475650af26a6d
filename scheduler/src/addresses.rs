//! This machine's names and addresses, learnt from its interfaces.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub fn local_url(listening: SocketAddr) -> String {
    let ip = if listening.ip().is_unspecified() {
        Ipv4Addr::LOCALHOST.into()
    } else {
        listening.ip()
    };
    format!("https://{}", SocketAddr::new(ip, listening.port()))
}

pub fn public_url(listening: SocketAddr, hostnames: &[String]) -> Option<String> {
    let port = listening.port();
    let ip = match hostnames.first().map(|name| (name, name.parse::<IpAddr>())) {
        _ if listening.ip().is_loopback() => return None,
        Some((name, Err(_))) => return Some(format!("https://{name}:{port}")),
        Some((_, Ok(ip))) => ip,
        None => *reachable_addresses(listening).first()?,
    };
    Some(format!("https://{}", SocketAddr::new(ip, port)))
}

pub fn certificate_names(listening: SocketAddr, hostnames: &[String]) -> Vec<String> {
    let mut names: Vec<String> = ["localhost", "127.0.0.1", "::1"].map(Into::into).into();
    let host = rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned();
    let is_plain = host
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
    names.extend((is_plain && !host.is_empty()).then_some(host));
    names.extend(reachable_addresses(listening).iter().map(IpAddr::to_string));
    names.extend_from_slice(hostnames);
    names.sort();
    names.dedup();
    names
}

/// The likeliest to be reached from another machine comes first.
fn reachable_addresses(listening: SocketAddr) -> Vec<IpAddr> {
    if !listening.ip().is_unspecified() {
        return vec![listening.ip()];
    }
    let mut interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    interfaces.retain(|it| {
        !it.is_loopback() && !it.is_link_local() && (listening.is_ipv6() || it.ip().is_ipv4())
    });
    let is_for_containers = |name: &str| {
        ["docker", "virbr", "br-", "cni", "lxc"]
            .iter()
            .any(|it| name.starts_with(it))
    };
    interfaces.sort_by_key(|it| {
        (
            !it.is_oper_up(),
            is_for_containers(&it.name),
            it.ip().is_ipv6(),
        )
    });
    interfaces.iter().map(if_addrs::Interface::ip).collect()
}
