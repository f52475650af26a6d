//! A worker as a job of launchd, the service manager of macOS.

use std::path::PathBuf;

use super::plan::{MARK, Manager, Scope, Service, Step};

const LABEL: &str = "paceline.worker";
/// launchd has no throwaway accounts, and this is the one with the fewest rights.
const DEFAULT_ACCOUNT: &str = "nobody";
/// Root gives this folder away, so it is where no user could have put a link first.
const SYSTEM_CACHE: &str = "/var/db/paceline-worker";

pub const MANAGER: Manager = Manager {
    definition_path,
    check,
    install,
    remove,
    log_command,
};

fn definition_path(service: &Service) -> PathBuf {
    let folder = match service.scope {
        Scope::User => service.home.join("Library/LaunchAgents"),
        Scope::System => "/Library/LaunchDaemons".into(),
    };
    folder.join(format!("{LABEL}.plist"))
}

/// Fails for a user who is not logged in at the screen.
fn check(service: &Service) -> Step {
    Step::run(&["launchctl", "print", &domain(service)])
}

fn install(service: &Service) -> Vec<Step> {
    let mut steps = vec![stop(service)];
    if service.scope == Scope::System {
        let token_file = service.token_file();
        let token_file = token_file.to_string_lossy();
        steps.push(Step::run(&["mkdir", "-p", SYSTEM_CACHE]));
        steps.push(Step::run(&[
            "chown",
            account(service),
            SYSTEM_CACHE,
            &token_file,
        ]));
    }
    let path = definition_path(service);
    let start = [
        "launchctl",
        "bootstrap",
        &domain(service),
        &path.to_string_lossy(),
    ];
    steps.push(Step::write_definition(path.clone(), property_list(service)));
    // It fails for as long as an earlier worker is still stopping.
    steps.push(Step::repeat(&start));
    steps
}

fn remove(service: &Service) -> Vec<Step> {
    vec![stop(service), Step::Remove(definition_path(service))]
}

fn log_command(service: &Service) -> String {
    format!("tail {}", log_file(service).display())
}

/// It fails if the job is not loaded, which is as good.
fn stop(service: &Service) -> Step {
    let target = format!("{}/{LABEL}", domain(service));
    Step::attempt(&["launchctl", "bootout", &target], None)
}

fn domain(service: &Service) -> String {
    match service.scope {
        Scope::User => format!("gui/{}", rustix::process::getuid().as_raw()),
        Scope::System => "system".into(),
    }
}

fn account(service: &Service) -> &str {
    service.account.as_deref().unwrap_or(DEFAULT_ACCOUNT)
}

fn log_file(service: &Service) -> PathBuf {
    match service.scope {
        Scope::User => service.home.join("Library/Logs/paceline-worker.log"),
        Scope::System => PathBuf::from(SYSTEM_CACHE).join("worker.log"),
    }
}

fn property_list(service: &Service) -> String {
    let token_flag = format!("--token-file={}", service.token_file().display());
    let words = service.command.iter().chain([&token_flag]);
    let words: String = words.map(|word| string(word)).collect();
    let mut variables = String::new();
    if let Some(folders) = &service.path_variable {
        variables += &entry("PATH", &string(folders));
    }
    if service.scope == Scope::System {
        variables += &entry("PACELINE_CACHE_DIR", &string(SYSTEM_CACHE));
    }
    // Without a type, launchd would throttle the worker's CPU and disk.
    let process_type = if service.is_polite {
        "Background"
    } else {
        "Interactive"
    };
    let mut entries = vec![
        entry("Label", &string(LABEL)),
        entry("ProgramArguments", &format!("<array>{words}</array>")),
        entry("EnvironmentVariables", &format!("<dict>{variables}</dict>")),
        entry("RunAtLoad", "<true/>"),
        // A worker that has been drained stays away until the next boot.
        entry(
            "KeepAlive",
            "<dict><key>SuccessfulExit</key><false/></dict>",
        ),
        entry("ProcessType", &string(process_type)),
        entry(
            "StandardErrorPath",
            &string(&log_file(service).to_string_lossy()),
        ),
    ];
    if service.scope == Scope::System {
        entries.push(entry("UserName", &string(account(service))));
    }
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <!-- {MARK}, which replaces it when it runs again. -->\n\
         <plist version=\"1.0\">\n<dict>\n  {}\n</dict>\n</plist>\n",
        entries.join("\n  ")
    )
}

fn entry(key: &str, value: &str) -> String {
    format!("<key>{key}</key>{value}")
}

fn string(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;");
    format!("<string>{}</string>", escaped.replace('>', "&gt;"))
}
