//! Writes the line that is pasted on a new machine.
//!
//! People keep such lines, so a later `start.sh` must still take the arguments that this one passes.

use paceline_certs::PRIVATE_NAME;
use paceline_client::is_loopback;
use paceline_program::{shell_join, shell_quote};
use paceline_protocol::Token;
use reqwest::Url;

/// Gives `exec`, unless someone is typing into this shell. A shell that was started as `sh -c LINE` then
/// goes away, and with it the token among its arguments.
const EXEC_UNLESS_INTERACTIVE: &str = "$(case $- in (*i*);; (*) echo exec;; esac)";

/// `-q` ignores `~/.curlrc`, which may turn verification off. `--capath` takes the place of the system's
/// authorities, which curl would otherwise trust as well.
const FETCH_SCRIPT: &str =
    r#"curl -q -fsSg -m 10 --cacert "$d/ca" --capath "$d" -o "$d/join" $u/api/join/script"#;

pub struct JoinLine<'a> {
    /// The schedulers, each without a final slash.
    pub urls: &'a [String],
    pub token: &'a Token,
    /// The certificates that verify them, as PEM.
    pub authority: &'a str,
    /// See [`JoinInfo::verified_names`](paceline_protocol::JoinInfo::verified_names).
    pub verified_names: &'a [String],
    /// Whether `authority` is a proxy's, and so not the one that the token names.
    pub is_behind_proxy: bool,
    /// Whether the worker is installed as a service, and not run in the foreground.
    pub as_service: bool,
    pub worker_flags: &'a [String],
}

impl JoinLine<'_> {
    /// One line for `sh`, with no line break.
    pub fn text(&self) -> String {
        let mut arguments = vec!["paceline".into(), self.urls.join(",")];
        if self.is_behind_proxy {
            arguments.push("proxy".into());
        }
        if self.as_service {
            arguments.push("service".into());
        }
        arguments.extend_from_slice(self.worker_flags);
        format!(
            "PACELINE_TOKEN={} {EXEC_UNLESS_INTERACTIVE} sh -c {} {}",
            shell_quote(self.token.expose()),
            shell_quote(&self.fetch_and_run()),
            shell_join(&arguments)
        )
    }

    fn fetch_and_run(&self) -> String {
        let pem_lines: Vec<_> = self.authority.lines().map(in_double_quotes).collect();
        let way = |url: &String| {
            let mut way = url.clone();
            if !self.is_behind_proxy {
                way = way_to(url, self.verified_names);
            }
            // As the worker does, it asks no proxy for this machine.
            if is_loopback(url) {
                way.insert_str(0, "--noproxy * ");
            }
            in_double_quotes(&way)
        };
        let ways: Vec<_> = self.urls.iter().map(way).collect();
        let steps = [
            "set -f; d=$(mktemp -d) || exit".into(),
            format!(r#"printf "%s\n" {} >"$d/ca""#, pem_lines.join(" ")),
            format!("for u in {}", ways.join(" ")),
            format!(r#"do {FETCH_SCRIPT} && exec sh "$d/join" "$d" "$u" "$@""#),
            r#"done; rm -r "$d""#.into(),
            r#"echo "No scheduler at $1 was reached and verified. Nothing was run." >&2; exit 1"#
                .into(),
        ];
        steps.join("; ")
    }
}

/// The words with which curl reaches this URL and is shown a certificate of the installation's authority.
/// A route can be added to their end.
pub fn way_to(url: &str, verified_names: &[String]) -> String {
    let Ok(parsed) = Url::parse(url) else {
        return url.into();
    };
    let host = parsed.host_str().unwrap_or_default();
    let name = host.trim_matches(['[', ']']);
    if verified_names
        .iter()
        .any(|it| it.eq_ignore_ascii_case(name))
    {
        return url.into();
    }
    let port = parsed.port_or_known_default().unwrap_or_default();
    let path = parsed.path().trim_end_matches('/');
    format!("--connect-to ::{host}:{port} https://{PRIVATE_NAME}{path}")
}

/// For a word inside the single quotes of the line, where more single quotes would be hard to read.
fn in_double_quotes(text: &str) -> String {
    if shell_quote(text) == text {
        return text.into();
    }
    let mut quoted = String::from('"');
    for c in text.chars() {
        if "\"$`\\".contains(c) {
            quoted.push('\\');
        }
        quoted.push(c);
    }
    quoted + "\""
}
