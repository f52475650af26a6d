//! The parsers give back what was written, whatever it holds, and never quote a password.

use std::{
    ffi::OsStr,
    fs::{self, Permissions},
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use tokio_postgres::{Config, config::SslMode};

use super::{Environment, Target, certificate_names::Names, password_file, service_file, url};

fn environment(variables: &[(&str, &str)]) -> Environment {
    let variables = variables
        .iter()
        .map(|&(name, value)| (name.into(), value.into()));
    Environment {
        variables: variables.collect(),
        ..Environment::default()
    }
}

fn first_config(url: &str, environment: Environment) -> Config {
    let target = Target::parse(url, environment).unwrap();
    target.config(&target.hosts[0], SslMode::Disable).unwrap().0
}

fn refusal(url: &str, variables: &[(&str, &str)]) -> String {
    Target::parse(url, environment(variables)).err().unwrap()
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    percent_encode(bytes.as_ref(), NON_ALPHANUMERIC).to_string()
}

fn escape(field: &str) -> String {
    field
        .replace('\\', r"\\")
        .replace(':', r"\:")
        .replace('*', r"\*")
        .replace('#', r"\#")
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_part_of_a_url_is_read_as_it_was_written(
        user in "[^\0]{1,9}",
        password in vec(1..=255_u8, 1..20),
        dbname in "[^\0]{1,9}",
        servers in vec(("[a-z][a-z0-9.-]{0,9}|::[1-9]|/[ -+]{1,9}", 1..=65535_u16), 1..4),
    ) {
        let written = servers.iter().map(|(name, port)| match name.starts_with("::") {
            true => format!("[{name}]:{port}"),
            false => format!("{}:{port}", encode(name)),
        });
        let hosts = written.collect::<Vec<_>>().join(",");
        let url = format!("postgres://{}:{}@{hosts}/{}", encode(&user), encode(&password), encode(&dbname));

        let target = Target::parse(&url, Environment::default()).unwrap();
        let read: Vec<_> = target.hosts.iter().map(|host| (host.name.clone(), host.port)).collect();
        prop_assert_eq!(read, servers);
        let config = first_config(&url, Environment::default());
        prop_assert_eq!(config.get_user(), Some(user.as_str()));
        prop_assert_eq!(config.get_password(), Some(password.as_slice()));
        prop_assert_eq!(config.get_dbname(), Some(dbname.as_str()));
    }

    #[test]
    fn a_password_with_signs_that_are_not_encoded_is_still_read(password in "[a-z][a-z0-9/?#:&=+,]{0,12}") {
        let settings = url::parse(&format!("postgres://ann:{password}@db:1/jobs")).unwrap();
        prop_assert_eq!(settings["password"].as_bytes(), password.as_bytes());
        prop_assert_eq!(&settings["host"], OsStr::new("db"));
    }

    #[test]
    fn no_refusal_quotes_a_password(
        before in r"[a-z0-9/?@:&=%,\[\]]{0,6}",
        after in r"[a-z0-9/?@:&=%,\[\]]{0,6}",
    ) {
        let password = format!("{before}Hunter2{after}");
        for url in [format!("postgres://ann:{password}@db/x"), format!("postgres://db/x?password={password}")] {
            let refusal = Target::parse(&url, Environment::default()).err().unwrap_or_default();
            prop_assert!(!refusal.contains("Hunter2"), "{refusal}");
        }
    }

    #[test]
    fn a_password_file_gives_the_first_line_that_matches(
        login in prop::array::uniform4(r"[a-c:*#\\ é]{1,5}"),
        wildcards in any::<[bool; 4]>(),
        password in r"[a-c:*#\\ é]{1,9}",
        line_end in "\r?\n|\r",
    ) {
        let fields = login.iter().zip(wildcards);
        let fields = fields.map(|(field, is_wildcard)| if is_wildcard { "*".into() } else { escape(field) });
        let line = format!("{}:{}", fields.collect::<Vec<_>>().join(":"), escape(&password));
        let lines = ["#*:*:*:*:comment", "", "*:*:*:*", "*:*:*:other:no", &line, "*:*:*:*:later"];
        let found = password_file::find(lines.join(&line_end).as_bytes(), login.each_ref().map(String::as_str));
        prop_assert_eq!(found, Some(password.into_bytes()));
    }

    #[test]
    fn a_service_has_only_the_settings_of_its_own_section(value in "[!-~]{1,9}", line_end in " *(\r?\n|\r)") {
        let setting = format!("password={value}");
        let lines = ["[jobs2]", "port=1", "[jobs]", "# host=no", "", &setting, "[later]", "user=no"];
        let found = service_file::section(&lines.join(&line_end), "jobs").unwrap();
        prop_assert_eq!(found, Some([("password".into(), value.into())].into()));
    }
}

#[test]
fn an_escaped_star_is_no_wildcard() {
    let file = br"\*:*:*:*:secret";
    assert_eq!(password_file::find(file, ["db", "1", "a", "b"]), None);
}

#[test]
fn the_url_overrides_the_service_which_overrides_the_variables() {
    let home = tempfile::tempdir().unwrap();
    let services = "[jobs]\nuser=service\ndbname=service\n";
    fs::write(home.path().join(".pg_service.conf"), services).unwrap();
    let mut environment = environment(&[
        ("PGSERVICE", "jobs"),
        ("PGUSER", "variable"),
        ("PGDATABASE", "variable"),
        ("PGPORT", "7"),
    ]);
    environment.home = Some(home.path().into());
    let config = first_config("postgres://path@db?user=a+b@c", environment);
    assert_eq!(config.get_user(), Some("a+b@c"));
    assert_eq!(config.get_dbname(), Some("service"));
    assert_eq!(config.get_ports(), [7]);
}

#[test]
fn a_password_file_that_others_can_read_is_not_used() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "localhost:5432:ann:ann:secret").unwrap();
    let url = format!("postgres://ann@?passfile={}", file.path().display());
    let config = first_config(&url, Environment::default());
    assert_eq!(config.get_password(), Some(&b"secret"[..]));

    fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
    assert_eq!(
        first_config(&url, Environment::default()).get_password(),
        None
    );
}

#[test]
fn a_setting_that_is_not_supported_is_refused_or_warned_of() {
    for (query, cause) in [
        ("sslcrl=list", "sslcrl (or PGSSLCRL) is not supported"),
        ("gssencmode=require", "only as disable or prefer"),
        ("sslmod=require", "did you mean `sslmode`"),
        ("sslmode=strict", "must be one of disable, allow"),
        ("sslnegotiation=direct", "needs sslmode=require"),
        ("ssl_max_protocol_version=TLSv1.1", "must allow TLSv1.2"),
        ("port=1,2", "one for each host"),
        ("connect_timeout=soon", "whole number"),
        ("service=absent", "no service file has"),
    ] {
        let refusal = refusal(&format!("postgres://db?{query}"), &[]);
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert!(refusal("postgres://db", &[("PGREQUIREAUTH", "md5")]).contains("PGREQUIREAUTH"));

    let environment = environment(&[("PGTZ", "UTC"), ("PGCLIENTENCODING", "UTF8")]);
    super::options::Options::gather("postgres://db?krbsrvname=x", &environment).unwrap();
    assert_eq!(environment.warnings.lock().len(), 2);
}

#[test]
fn a_wildcard_in_a_certificate_stands_for_one_label() {
    let names = Names {
        dns_names: vec!["*.Example.org".into()],
        common_name: Some("example.org".into()),
        ..Names::default()
    };
    let is_for = |host: &str| names.check(&host.try_into().unwrap()).is_ok();
    assert!(is_for("db.example.org"));
    assert!(!is_for("a.db.example.org"));
    assert!(!is_for("example.org"));
}
