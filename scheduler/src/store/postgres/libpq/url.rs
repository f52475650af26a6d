//! Splits `postgres://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE?NAME=VALUE` into named settings.

use std::{collections::BTreeMap, ffi::OsString, os::unix::ffi::OsStringExt};

use percent_encoding::percent_decode_str;

/// Values by libpq's names for them. A password or a path need not be UTF-8.
pub type Settings = BTreeMap<String, OsString>;

pub fn parse(url: &str) -> Result<Settings, String> {
    let rest = url
        .strip_prefix("postgres://")
        .or_else(|| url.strip_prefix("postgresql://"))
        .ok_or("give a URL such as postgres://USER@HOST/DATABASE")?;
    let (credentials, rest) = split_credentials(rest);
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (host_list, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports) = split_host_list(host_list)?;

    let mut settings = Settings::new();
    for (name, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", dbname),
    ] {
        if !value.is_empty() {
            settings.insert(name.into(), decode(value)?);
        }
    }
    settings.extend(parse_query(query)?);
    Ok(settings)
}

/// Gives what is before the `@` that ends the credentials, and what is after it.
///
/// A password should have `@`, `/` and `?` percent-encoded. They are also taken as they are, wherever the URL
/// can be read in no other way.
fn split_credentials(rest: &str) -> (&str, &str) {
    let authority = rest.split(['/', '?']).next().unwrap_or(rest);
    if let Some(at) = authority.rfind('@') {
        return (&rest[..at], &rest[at + 1..]);
    }
    let Some((before_at, after_at)) = rest.split_once('@') else {
        return ("", rest);
    };
    let is_host_list = split_host_list(authority).is_ok();
    let has_second_path = !before_at.contains('?') && after_at.contains('/');
    if authority.contains(':') && (!is_host_list || has_second_path) {
        (before_at, after_at)
    } else {
        ("", rest)
    }
}

/// Turns `a:1,[::1]:2` into `a,::1` and `1,2`.
fn split_host_list(list: &str) -> Result<(String, String), String> {
    let mut hosts = Vec::new();
    let mut ports = Vec::new();
    for entry in list.split(',') {
        let (host, port) = split_port(entry).ok_or(
            "write each host as NAME:PORT or [IPV6]:PORT, and percent-encode a password's signs",
        )?;
        hosts.push(host);
        ports.push(port);
    }
    Ok((hosts.join(","), ports.join(",")))
}

fn split_port(entry: &str) -> Option<(&str, &str)> {
    let (host, port) = match entry.strip_prefix('[') {
        Some(bracketed) => match bracketed.split_once(']')? {
            (address, "") => (address, ""),
            (address, rest) => (address, rest.strip_prefix(':')?),
        },
        None => entry.split_once(':').unwrap_or((entry, "")),
    };
    let is_number = percent_decode_str(port).all(|byte| byte.is_ascii_digit());
    is_number.then_some((host, port))
}

/// The last value of a name counts. But `host=a&port=1&host=b&port=2` is a list of two servers.
fn parse_query(query: &str) -> Result<Settings, String> {
    let pairs = query.split('&').filter(|pair| !pair.is_empty());
    let hosts = pairs.clone().filter(|pair| pair.starts_with("host="));
    let lists_servers = hosts.count() > 1;

    let mut settings = Settings::new();
    for pair in pairs {
        let (name, value) = pair
            .split_once('=')
            .ok_or("write each setting after the ? as NAME=VALUE")?;
        let name = percent_decode_str(name).decode_utf8_lossy();
        let (name, value) = present_spelling(&name, value);
        let value = decode(value)?;
        let is_list = lists_servers && matches!(name, "host" | "hostaddr" | "port");
        match settings.get_mut(name) {
            Some(list) if is_list => list.extend([",".into(), value]),
            _ => {
                settings.insert(name.into(), value);
            }
        }
    }
    Ok(settings)
}

/// Translates what older versions of libpq, or other drivers, call a setting.
fn present_spelling<'a>(name: &'a str, value: &'a str) -> (&'a str, &'a str) {
    match (name, value) {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
        ("requiressl", "0") => ("sslmode", "prefer"),
        ("keepalives_retries", _) => ("keepalives_count", value),
        _ => (name, value),
    }
}

/// Unlike in a web form, a `+` stays a `+`.
fn decode(text: &str) -> Result<OsString, String> {
    let bytes: Vec<u8> = percent_decode_str(text).collect();
    if bytes.contains(&0) {
        return Err("the URL holds %00, which PostgreSQL cannot take".into());
    }
    Ok(OsString::from_vec(bytes))
}
