//! Looks up hosts, users and groups.
//!
//! A static program itself reads only `/etc/hosts`, DNS, `/etc/passwd` and `/etc/group`. For a name
//! that those lack it runs the machine's `getent`, which also knows LDAP, mDNS and the like.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs},
    process::Command,
};

use crate::linking::IS_STATIC;

/// The addresses of a host, with the best first. It blocks.
pub fn addresses_of(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    let error = match (host, port).to_socket_addrs() {
        Ok(addresses) => return Ok(addresses.collect()),
        Err(error) => error,
    };
    let mut found = parse_addresses(&ask_getent("ahosts", host).unwrap_or_default());
    // A minimal container may have neither `/etc/hosts` nor `getent`.
    if found.is_empty() && host == "localhost" {
        found.push(Ipv4Addr::LOCALHOST.into());
    }
    if found.is_empty() {
        return Err(error);
    }
    let with_port = |address| SocketAddr::new(address, port);
    Ok(found.into_iter().map(with_port).collect())
}

/// The name of the user with this id. It may block on a network.
pub fn user_name(id: u32) -> Option<String> {
    match uzers::get_user_by_uid(id) {
        Some(user) => Some(user.name().to_string_lossy().into()),
        None => parse_name(&ask_getent("passwd", &id.to_string())?),
    }
}

/// The name of the user whom this process acts as.
pub fn own_user_name() -> Option<String> {
    user_name(rustix::process::geteuid().as_raw())
}

/// The name of the group with this id. It may block on a network.
pub fn group_name(id: u32) -> Option<String> {
    match uzers::get_group_by_gid(id) {
        Some(group) => Some(group.name().to_string_lossy().into()),
        None => parse_name(&ask_getent("group", &id.to_string())?),
    }
}

/// What `getent` prints for a key. Only a static program asks, since any other knows as much itself.
fn ask_getent(database: &str, key: &str) -> Option<String> {
    let looks_like_a_flag = key.starts_with('-');
    if !IS_STATIC || looks_like_a_flag {
        return None;
    }
    let output = Command::new("getent").args([database, key]).output().ok()?;
    let printed = String::from_utf8_lossy(&output.stdout);
    output.status.success().then(|| printed.into())
}

/// Reads lines such as `192.0.2.7  STREAM  name`. An address comes once for each kind of socket.
fn parse_addresses(printed: &str) -> Vec<IpAddr> {
    let first_words = printed
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    let mut addresses: Vec<IpAddr> = first_words.filter_map(|word| word.parse().ok()).collect();
    addresses.dedup();
    addresses
}

/// Reads a line such as `ada:x:1000:1000::/home/ada:/bin/sh`.
fn parse_name(printed: &str) -> Option<String> {
    let (name, _) = printed.split_once(':')?;
    Some(name.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_address_that_getent_prints_is_taken_once_and_in_order() {
        let printed =
            "2001:db8::7 STREAM lab.local\n2001:db8::7 DGRAM\n\nnonsense\n192.0.2.7 RAW\n";
        let expected = ["2001:db8::7", "192.0.2.7"].map(|text| text.parse::<IpAddr>().unwrap());
        assert_eq!(parse_addresses(printed), expected);
    }

    #[test]
    fn an_id_gives_its_name_if_it_has_one() {
        assert_eq!(user_name(0).as_deref(), Some("root"));
        assert_eq!(user_name(4_000_000_123), None);
        assert_eq!(parse_name("lab:x:700:ada,bob\n").as_deref(), Some("lab"));
        assert_eq!(parse_name(""), None);
    }
}
