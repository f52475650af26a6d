//! The servers that a URL names, and the driver's configuration for each.

use std::{
    fmt,
    net::IpAddr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio_postgres::{
    Config,
    config::{ChannelBinding, SslMode, SslNegotiation},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{environment::Environment, options::Options, password_file, tls::Tls};

const DEFAULT_PORT: u16 = 5432;
/// libpq waits for ever by default. A scheduler must go on to the next host when one is silent.
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const NETWORK_TIMEOUT: Duration = Duration::from_secs(5);
/// Where packaged servers put their socket, and where one that was built from source does.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// Which servers to connect to, and how.
pub struct Target {
    pub hosts: Vec<Host>,
    /// Whether the hosts are tried in a random order.
    pub is_shuffled: bool,
    /// How long one address may take to let a session in.
    pub connect_timeout: Duration,
    /// What all hosts share. It has no password.
    config: Config,
    options: Options,
    tls: Tls,
    environment: Environment,
}

/// One entry of the list of hosts.
#[derive(Clone, Debug, PartialEq)]
pub struct Host {
    /// A name, an address, or the folder of a Unix socket.
    pub name: String,
    /// Where to connect, if the name is not to be looked up.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Target {
    pub fn parse(url: &str, environment: Environment) -> Result<Self, String> {
        let options = Options::gather(url, &environment)?;
        let tls = Tls::new(&options, &environment)?;
        check_session_attrs(&options, &environment)?;
        let is_shuffled = options.choice(
            "load_balance_hosts",
            &[("disable", false), ("random", true)],
        )?;
        let connect_timeout = match options.number("connect_timeout")? {
            None => DEFAULT_CONNECT_TIMEOUT,
            Some(0) => Duration::MAX,
            Some(seconds) => Duration::from_secs(seconds.into()),
        };
        let mut config = Config::new();
        set_session(&mut config, &options)?;
        set_keepalives(&mut config, &options)?;
        Ok(Self {
            hosts: hosts(&options)?,
            is_shuffled: is_shuffled.unwrap_or(false),
            connect_timeout,
            config,
            options,
            tls,
            environment,
        })
    }

    /// Whether to ask for TLS, for the first try and for the second if there is one.
    pub fn ssl_modes(&self, host: &Host) -> &'static [SslMode] {
        match host.socket_folder() {
            Some(_) => &[SslMode::Disable],
            None => self.tls.tries(),
        }
    }

    /// What the driver needs for one try. Files are read each time, so that they may be renewed.
    pub fn config(
        &self,
        host: &Host,
        mode: SslMode,
    ) -> Result<(Config, MakeRustlsConnect), String> {
        let mut config = self.config.clone();
        config.port(host.port).ssl_mode(mode);
        match host.socket_folder() {
            Some(folder) => config.host_path(folder),
            None => config.host(&host.name),
        };
        if let Some(address) = host.address {
            config.hostaddr(address);
        }
        if let Some(password) = self.password(host) {
            config.password(password);
        }
        if self.tls.is_direct && mode != SslMode::Disable {
            config.ssl_negotiation(SslNegotiation::Direct);
        }
        let tls = self.tls.config(mode, &self.environment)?;
        Ok((config, MakeRustlsConnect::new(tls)))
    }

    fn password(&self, host: &Host) -> Option<Vec<u8>> {
        if let Some(password) = self.options.get("password") {
            return Some(password.as_bytes().into());
        }
        let path = self.options.path("passfile");
        let path = path.or_else(|| self.environment.home_file(".pgpass"))?;
        let user = self.config.get_user()?;
        let dbname = self.config.get_dbname().unwrap_or(user);
        let is_default_socket = host.name == default_socket_folder();
        let name = if is_default_socket {
            "localhost"
        } else {
            &host.name
        };
        match password_file::read(&path, [name, &host.port.to_string(), dbname, user]) {
            Ok(password) => password,
            Err(cause) => {
                let path = path.display();
                self.environment
                    .warn(format!("the password file {path} is not used: {cause}"));
                None
            }
        }
    }
}

impl Host {
    /// A leading `@` names a socket in Linux's abstract namespace, whose path starts with a NUL.
    pub fn socket_folder(&self) -> Option<PathBuf> {
        if self.address.is_some() {
            return None;
        }
        match self.name.strip_prefix('@') {
            Some(name) => Some(format!("\0{name}").into()),
            None => self.name.starts_with('/').then(|| self.name.clone().into()),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, port {}", self.name, self.port)
    }
}

fn default_socket_folder() -> &'static str {
    let [packaged, from_source] = SOCKET_FOLDERS;
    if Path::new(packaged).is_dir() {
        packaged
    } else {
        from_source
    }
}

/// Lines up the lists `host`, `hostaddr` and `port`. One port serves for all hosts.
fn hosts(options: &Options) -> Result<Vec<Host>, String> {
    let names = options.list("host")?;
    let addresses = options.list("hostaddr")?;
    let ports = options.list("port")?;
    let count = names.len().max(addresses.len()).max(1);
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err("host and hostaddr must list the same number of servers".into());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err("give one port, or one for each host".into());
    }
    let host = |index: usize| {
        let name = names.get(index).unwrap_or(&"");
        let address = addresses.get(index).unwrap_or(&"");
        let port = ports.get(index).or(ports.first()).unwrap_or(&"");
        parse_host(name, address, port.trim())
    };
    (0..count).map(host).collect()
}

/// Any of the three may be empty.
fn parse_host(name: &str, address: &str, port: &str) -> Result<Host, String> {
    let name = match (name, address) {
        ("", "") => default_socket_folder(),
        ("", address) => address,
        (name, _) => name,
    };
    let address = match address {
        "" => None,
        text => Some(
            text.parse()
                .map_err(|_| "hostaddr (or PGHOSTADDR) must be an IP address")?,
        ),
    };
    let port = match (port, port.parse()) {
        ("", _) => DEFAULT_PORT,
        (_, Ok(number @ 1..)) => number,
        _ => return Err("port (or PGPORT) must be a number from 1 to 65535".into()),
    };
    Ok(Host {
        name: name.into(),
        address,
        port,
    })
}

/// Paceline always looks for a server that takes writes, which satisfies half of the choices.
fn check_session_attrs(options: &Options, environment: &Environment) -> Result<(), String> {
    let choices = [
        ("any", true),
        ("read-write", true),
        ("primary", true),
        ("read-only", false),
        ("standby", false),
        ("prefer-standby", false),
    ];
    if options.choice("target_session_attrs", &choices)? == Some(false) {
        environment.warn("target_session_attrs asks for a replica, but Paceline uses only a server that takes writes");
    }
    Ok(())
}

fn set_session(config: &mut Config, options: &Options) -> Result<(), String> {
    match options.text("user")? {
        Some(user) => config.user(user),
        None => {
            config.user(paceline_system::names::own_user_name().ok_or("name a user in the URL")?)
        }
    };
    if let Some(dbname) = options.text("dbname")? {
        config.dbname(dbname);
    }
    if let Some(server_options) = options.text("options")? {
        config.options(server_options);
    }
    let name = options.text("application_name")?;
    let fallback_name = options.text("fallback_application_name")?;
    config.application_name(name.or(fallback_name).unwrap_or("paceline"));
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    if let Some(binding) = options.choice("channel_binding", &bindings)? {
        config.channel_binding(binding);
    }
    Ok(())
}

/// The defaults are short, so that a server which has vanished is soon noticed.
fn set_keepalives(config: &mut Config, options: &Options) -> Result<(), String> {
    config.keepalives(options.number("keepalives")? != Some(0));
    match options.number("keepalives_idle")? {
        None => config.keepalives_idle(NETWORK_TIMEOUT),
        Some(0) => config,
        Some(seconds) => config.keepalives_idle(Duration::from_secs(seconds.into())),
    };
    if let Some(seconds @ 1..) = options.number("keepalives_interval")? {
        config.keepalives_interval(Duration::from_secs(seconds.into()));
    }
    if let Some(count @ 1..) = options.number("keepalives_count")? {
        config.keepalives_retries(count);
    }
    match options.number("tcp_user_timeout")? {
        None => config.tcp_user_timeout(NETWORK_TIMEOUT),
        Some(millis) => config.tcp_user_timeout(Duration::from_millis(millis.into())),
    };
    Ok(())
}
