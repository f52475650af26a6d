//! A worker as a systemd unit.

use std::{env, path::PathBuf};

use super::plan::{MARK, Manager, Scope, Service, Step};

const UNIT: &str = "paceline-worker.service";
/// Weights count only among the units of one slice, so a polite worker gets a slice beside the owner's.
const POLITE_SLICE: &str = "paceline.slice";

pub const MANAGER: Manager = Manager {
    definition_path,
    check,
    install,
    remove,
    log_command,
};

fn definition_path(service: &Service) -> PathBuf {
    let configuration = match service.scope {
        Scope::System => return PathBuf::from("/etc/systemd/system").join(UNIT),
        Scope::User => env::var_os("XDG_CONFIG_HOME").map(PathBuf::from),
    };
    let configuration = configuration.filter(|folder| folder.is_absolute());
    let configuration = configuration.unwrap_or_else(|| service.home.join(".config"));
    configuration.join("systemd/user").join(UNIT)
}

fn slice_path(service: &Service) -> PathBuf {
    definition_path(service).with_file_name(POLITE_SLICE)
}

/// Fails where systemd does not run, as in most containers.
fn check(service: &Service) -> Step {
    systemctl(service, &["daemon-reload"])
}

fn install(service: &Service) -> Vec<Step> {
    let mut steps = vec![
        Step::write_definition(definition_path(service), unit(service)),
        systemctl(service, &["daemon-reload"]),
        systemctl(service, &["enable", UNIT]),
        systemctl(service, &["restart", UNIT]),
        Step::Wait,
        systemctl(service, &["is-active", UNIT]),
    ];
    if service.is_polite {
        let slice = format!("# {MARK}.\n[Slice]\nCPUWeight=1\nIOWeight=1\n");
        steps.insert(0, Step::write_definition(slice_path(service), slice));
    }
    if service.scope == Scope::User {
        let warning = "the worker runs only while you are logged in, until someone runs \
                       `sudo loginctl enable-linger $USER`";
        let linger = ["loginctl", "--no-ask-password", "enable-linger"];
        steps.push(Step::attempt(&linger, Some(warning.into())));
    }
    steps
}

fn remove(service: &Service) -> Vec<Step> {
    vec![
        systemctl(service, &["disable", "--now", UNIT]),
        Step::Remove(definition_path(service)),
        Step::Remove(slice_path(service)),
        systemctl(service, &["daemon-reload"]),
    ]
}

fn log_command(service: &Service) -> String {
    match service.scope {
        Scope::User => format!("journalctl --user -u {UNIT}"),
        Scope::System => format!("journalctl -u {UNIT}"),
    }
}

fn systemctl(service: &Service, words: &[&str]) -> Step {
    match service.scope {
        Scope::User => Step::run(&[&["systemctl", "--user"], words].concat()),
        Scope::System => Step::run(&[&["systemctl"], words].concat()),
    }
}

fn unit(service: &Service) -> String {
    let mut lines = vec![
        format!("# {MARK}, which replaces it when it runs again."),
        "[Unit]".into(),
        "Description=Paceline worker".into(),
        "StartLimitIntervalSec=0".into(),
    ];
    if service.scope == Scope::System {
        lines.push("Wants=network-online.target".into());
        lines.push("After=network-online.target remote-fs.target".into());
    }
    lines.push("\n[Service]".into());
    lines.extend(start_lines(service));
    lines.extend(account_lines(service));
    let always = [
        "# The worker alone gets SIGTERM: it stops its commands and hands their items back.",
        "KillMode=mixed",
        "TimeoutStopSec=20",
        "# A command that runs out of memory fails its item, and must not take the worker with it.",
        "OOMPolicy=continue",
        "# A worker that has been drained stays away until the next boot.",
        "Restart=on-failure",
        "RestartSec=10",
    ];
    lines.extend(always.map(String::from));
    if service.is_polite {
        lines.push(format!("Slice={POLITE_SLICE}"));
        lines.push("OOMScoreAdjust=500".into());
    }
    lines.push("\n[Install]".into());
    lines.push(match service.scope {
        Scope::User => "WantedBy=default.target\n".into(),
        Scope::System => "WantedBy=multi-user.target\n".into(),
    });
    lines.join("\n")
}

fn start_lines(service: &Service) -> Vec<String> {
    let (program, arguments) = service.command.split_first().expect("a program");
    // Variables are expanded in the arguments, but not in the program's path.
    let arguments = arguments.iter().map(|it| quote(&it.replace('$', "$$")));
    let arguments: Vec<_> = arguments.collect();
    let token_file = service.token_file().to_string_lossy().replace('%', "%%");
    let mut lines = vec![
        "Type=exec".into(),
        format!(
            "ExecStart={} {} --token-file=-",
            quote(program),
            arguments.join(" ")
        ),
        "# systemd opens this file itself, so a system's worker needs no right to read it.".into(),
        format!("StandardInput=file:{token_file}"),
    ];
    if let Some(folders) = &service.path_variable {
        lines.push(format!("Environment={}", quote(&format!("PATH={folders}"))));
    }
    lines
}

fn account_lines(service: &Service) -> Vec<String> {
    match (service.scope, &service.account) {
        (Scope::User, _) => Vec::new(),
        (Scope::System, Some(account)) => vec![format!("User={}", account.replace('%', "%%"))],
        (Scope::System, None) => {
            let lines = [
                "# Jobs run as a throwaway account that can write only its cache, and run programs from there.",
                "DynamicUser=yes",
                "CacheDirectory=paceline",
                "ExecPaths=%C/paceline",
                "Environment=PACELINE_CACHE_DIR=%C/paceline",
            ];
            lines.map(String::from).into()
        }
    }
}

/// One word, as systemd.syntax(7) describes it.
fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-+:,@=".contains(c);
    if word.chars().all(is_plain) {
        return word.into();
    }
    let mut quoted = String::from('"');
    for c in word.chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            '%' => quoted.push_str("%%"),
            _ if c.is_ascii_control() => quoted += &format!("\\x{:02x}", c as u32),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}
