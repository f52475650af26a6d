//! This machine's names and addresses, learnt from its interfaces.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use if_addrs::Interface;

/// Interfaces with these prefixes lead to containers and virtual machines, not to other machines.
const VIRTUAL_PREFIXES: [&str; 5] = ["docker", "virbr", "br-", "cni", "lxc"];

/// The URL with which this machine reaches the scheduler.
pub fn local_url(listening: SocketAddr) -> String {
    let ip = if listening.ip().is_unspecified() {
        Ipv4Addr::LOCALHOST.into()
    } else {
        listening.ip()
    };
    format!("https://{}", SocketAddr::new(ip, listening.port()))
}

/// The URL with which other machines reach the scheduler, if they can.
pub fn public_url(listening: SocketAddr, hostnames: &[String]) -> Option<String> {
    if listening.ip().is_loopback() {
        return None;
    }
    let port = listening.port();
    let ip = match hostnames.first() {
        None => *reachable_addresses(listening).first()?,
        Some(name) => match name.parse() {
            Ok(ip) => ip,
            Err(_) => return Some(format!("https://{name}:{port}")),
        },
    };
    Some(format!("https://{}", SocketAddr::new(ip, port)))
}

/// Every name and address under which a client may reach the scheduler.
pub fn certificate_names(listening: SocketAddr, hostnames: &[String]) -> Vec<String> {
    let mut names: Vec<String> = ["localhost", "127.0.0.1", "::1"].map(Into::into).into();
    if let Some(host) = machine_name() {
        names.push(host);
    }
    names.extend(reachable_addresses(listening).iter().map(IpAddr::to_string));
    names.extend_from_slice(hostnames);
    names.sort();
    names.dedup();
    names
}

/// Gives `None` if the machine's name cannot go into a certificate.
fn machine_name() -> Option<String> {
    let system = rustix::system::uname();
    let name = system.nodename().to_str().ok()?;
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-".contains(&byte);
    if name.is_empty() || !name.bytes().all(is_allowed) {
        return None;
    }
    Some(name.into())
}

/// The addresses that are listened on. The likeliest to be reached from another machine comes first.
fn reachable_addresses(listening: SocketAddr) -> Vec<IpAddr> {
    if !listening.ip().is_unspecified() {
        return vec![listening.ip()];
    }
    let mut interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    interfaces.retain(|interface| {
        let is_listened_on = listening.is_ipv6() || interface.ip().is_ipv4();
        is_listened_on && !interface.is_loopback() && !interface.is_link_local()
    });
    interfaces.sort_by_key(|interface| {
        let is_down = !interface.is_oper_up();
        (is_down, is_virtual(interface), interface.ip().is_ipv6())
    });
    interfaces.iter().map(Interface::ip).collect()
}

fn is_virtual(interface: &Interface) -> bool {
    VIRTUAL_PREFIXES
        .iter()
        .any(|prefix| interface.name.starts_with(prefix))
}
