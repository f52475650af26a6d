//! Merges the URL, the service file and the `PG*` variables, and accounts for every setting in them.

use std::{ffi::OsStr, path::PathBuf};

use paceline_protocol::nearest;

use super::{
    environment::Environment,
    service_file,
    url::{self, Settings},
};
use Support::{Ignored, Refused, Used};

/// What becomes of one of libpq's settings.
#[derive(Clone, Copy)]
enum Support {
    Used,
    /// It gets a warning, unless its value is one of these, which ask for nothing.
    Ignored(&'static [&'static str]),
    /// To ignore it would be unsafe, so it is an error, unless its value is one of these.
    Refused(&'static [&'static str]),
}

/// Each of libpq's settings, with its variable if it has one.
#[rustfmt::skip]
const OPTIONS: &[(&str, Option<&str>, Support)] = &[
    ("application_name", Some("PGAPPNAME"), Used),
    ("channel_binding", Some("PGCHANNELBINDING"), Used),
    ("client_encoding", Some("PGCLIENTENCODING"), Ignored(&["auto", "utf8", "utf-8"])),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT"), Used),
    ("dbname", Some("PGDATABASE"), Used),
    ("fallback_application_name", None, Used),
    ("gssdelegation", Some("PGGSSDELEGATION"), Ignored(&["0"])),
    ("gssencmode", Some("PGGSSENCMODE"), Refused(&["disable", "prefer"])),
    ("gsslib", Some("PGGSSLIB"), Ignored(&[])),
    ("host", Some("PGHOST"), Used),
    ("hostaddr", Some("PGHOSTADDR"), Used),
    ("keepalives", None, Used),
    ("keepalives_count", None, Used),
    ("keepalives_idle", None, Used),
    ("keepalives_interval", None, Used),
    ("krbsrvname", Some("PGKRBSRVNAME"), Ignored(&[])),
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS"), Used),
    ("max_protocol_version", Some("PGMAXPROTOCOLVERSION"), Ignored(&["3.0", "3.2", "latest"])),
    ("min_protocol_version", Some("PGMINPROTOCOLVERSION"), Refused(&["3.0"])),
    ("options", Some("PGOPTIONS"), Used),
    ("passfile", Some("PGPASSFILE"), Used),
    ("password", Some("PGPASSWORD"), Used),
    ("port", Some("PGPORT"), Used),
    ("replication", None, Refused(&["0", "false", "no", "off"])),
    ("require_auth", Some("PGREQUIREAUTH"), Refused(&[])),
    ("requirepeer", Some("PGREQUIREPEER"), Refused(&[])),
    ("service", Some("PGSERVICE"), Used),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION"), Used),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION"), Used),
    ("sslcert", Some("PGSSLCERT"), Used),
    ("sslcertmode", Some("PGSSLCERTMODE"), Refused(&["allow", "disable"])),
    ("sslcompression", Some("PGSSLCOMPRESSION"), Ignored(&["0"])),
    ("sslcrl", Some("PGSSLCRL"), Refused(&[])),
    ("sslcrldir", Some("PGSSLCRLDIR"), Refused(&[])),
    ("sslkey", Some("PGSSLKEY"), Used),
    ("sslmode", Some("PGSSLMODE"), Used),
    ("sslnegotiation", Some("PGSSLNEGOTIATION"), Used),
    ("sslpassword", None, Ignored(&[])),
    ("sslrootcert", Some("PGSSLROOTCERT"), Used),
    ("sslsni", Some("PGSSLSNI"), Used),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS"), Used),
    ("tcp_user_timeout", None, Used),
    ("user", Some("PGUSER"), Used),
];

/// The variables with which libpq sets a session up. Paceline's queries depend on none of them.
const SESSION_VARIABLES: [&str; 3] = ["PGDATESTYLE", "PGGEQO", "PGTZ"];

/// The settings of a connection. One that is empty has its default.
pub struct Options(Settings);

impl Options {
    /// The URL overrides the service file, which overrides the variables.
    pub fn gather(url: &str, environment: &Environment) -> Result<Self, String> {
        let mut from_url = url::parse(url)?;
        let from_variables = read_variables(environment);
        let service = from_url.get("service").or(from_variables.get("service"));
        let from_service = match service.filter(|name| !name.is_empty()) {
            Some(name) => service_file::find(&name.to_string_lossy(), environment)?,
            None => Settings::new(),
        };

        let mut settings = from_variables;
        settings.extend(from_service);
        // Whoever names an authority in the URL expects it to be checked, which `prefer` does not ensure.
        if Self(from_url.clone()).get("sslrootcert").is_some() && !settings.contains_key("sslmode")
        {
            from_url.entry("sslmode".into()).or_insert("require".into());
        }
        settings.extend(from_url);
        for (name, value) in &settings {
            check_support(name, value, environment)?;
        }
        Ok(Self(settings))
    }

    pub fn get(&self, name: &str) -> Option<&OsStr> {
        let value = self.0.get(name)?;
        (!value.is_empty()).then_some(value)
    }

    pub fn path(&self, name: &str) -> Option<PathBuf> {
        self.get(name).map(PathBuf::from)
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, String> {
        let not_text = || format!("{} is not UTF-8", with_variable(name));
        let value = self.get(name);
        value.map(|it| it.to_str().ok_or_else(not_text)).transpose()
    }

    /// The entries of a list that commas separate.
    pub fn list(&self, name: &str) -> Result<Vec<&str>, String> {
        let entries = self.text(name)?.into_iter();
        Ok(entries.flat_map(|text| text.split(',')).collect())
    }

    /// A number of 0 or less means "no limit" or "the system's default", and is given as 0.
    pub fn number(&self, name: &str) -> Result<Option<u32>, String> {
        let Some(text) = self.text(name)? else {
            return Ok(None);
        };
        match text.trim().parse::<i32>() {
            Ok(number) => Ok(Some(number.try_into().unwrap_or(0))),
            Err(_) => Err(format!("{} must be a whole number", with_variable(name))),
        }
    }

    /// Reads a setting whose value is one of a few words.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let Some(text) = self.text(name)? else {
            return Ok(None);
        };
        if let Some((_, choice)) = choices
            .iter()
            .find(|(word, _)| word.eq_ignore_ascii_case(text))
        {
            return Ok(Some(*choice));
        }
        let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
        let name = with_variable(name);
        Err(format!("{name} must be one of {}", words.join(", ")))
    }
}

fn read_variables(environment: &Environment) -> Settings {
    let mut settings = Settings::new();
    if environment
        .variable("PGREQUIRESSL")
        .is_some_and(|it| it == "1")
    {
        settings.insert("sslmode".into(), "require".into());
    }
    for &(name, variable, _) in OPTIONS {
        if let Some(value) = variable.and_then(|it| environment.variable(it)) {
            settings.insert(name.into(), value);
        }
    }
    for variable in SESSION_VARIABLES {
        if environment.variable(variable).is_some() {
            environment.warn(format!("{variable} has no effect on Paceline"));
        }
    }
    settings
}

fn check_support(name: &str, value: &OsStr, environment: &Environment) -> Result<(), String> {
    let Some((_, _, support)) = OPTIONS.iter().find(|(known, ..)| *known == name) else {
        return Err(unknown_setting(name));
    };
    let is_harmless =
        |words: &[&str]| value.is_empty() || words.iter().any(|it| value.eq_ignore_ascii_case(it));
    let name = with_variable(name);
    match support {
        Ignored(words) if !is_harmless(words) => {
            environment.warn(format!("{name} is not supported, and has no effect"));
            Ok(())
        }
        Refused([]) if !value.is_empty() => Err(format!("{name} is not supported; remove it")),
        Refused(words) if !is_harmless(words) => Err(format!(
            "{name} is supported only as {}",
            words.join(" or ")
        )),
        _ => Ok(()),
    }
}

/// A name that is unlike any setting is not quoted, because it may be the end of a password that has an `&`.
fn unknown_setting(name: &str) -> String {
    let is_like_a_setting =
        name.len() <= 32 && name.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    if !is_like_a_setting {
        return "a setting's name, in the URL or its service, is not a word in lower case; in a URL, write a password's & as %26".into();
    }
    let near = nearest(name, OPTIONS.iter().map(|(known, ..)| *known)).unwrap_or_default();
    format!("`{name}` is not a setting that Paceline knows; did you mean `{near}`?")
}

/// Names a setting in a message, with the variable from which it may have come.
fn with_variable(name: &str) -> String {
    match OPTIONS.iter().find(|(known, ..)| *known == name) {
        Some((_, Some(variable), _)) => format!("{name} (or {variable})"),
        _ => name.into(),
    }
}
