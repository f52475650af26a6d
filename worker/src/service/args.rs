//! The flags of `worker service`, and the steps that they lead to.

use std::{
    env, fs,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use paceline_program::{Config, Logging, help_with_example, misuse};

use super::{
    checks, launchd,
    plan::{MARK, Manager, NewFile, Scope, Service, Step},
    systemd,
};
use crate::{
    connection::{Connection, ConnectionArgs},
    settings::Settings,
};

#[derive(clap::Subcommand)]
pub enum ServiceCommand {
    /// Install a worker with these flags, start it, and start it again at each boot
    #[command(after_help = help_with_example("worker service install --scheduler https://head:8443 --token-file worker.token"))]
    Install(ServiceArgs),
    /// Stop that worker and remove its service, its token and its copy of the program
    #[command(after_help = help_with_example("worker service remove"))]
    Remove(ServiceArgs),
}

#[derive(clap::Args)]
#[command(args_override_self = true)]
pub struct ServiceArgs {
    /// A service of this user [default, except for root]
    #[arg(long, conflicts_with_all = ["system", "run_as"])]
    user: bool,
    /// A service of the system, which needs root [default for root]
    #[arg(long)]
    system: bool,
    /// The account of a system's service [default: a throwaway one that can write only its cache]
    #[arg(long, value_name = "ACCOUNT")]
    run_as: Option<String>,
    /// The service manager [default: launchd on macOS, and systemd elsewhere]
    #[arg(long)]
    manager: Option<ManagerName>,
    /// Print the files and the commands, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten, next_help_heading = "Worker options")]
    connection: ConnectionArgs,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ManagerName {
    Systemd,
    Launchd,
}

impl ServiceCommand {
    pub async fn run(self) -> anyhow::Result<()> {
        let (Self::Install(args) | Self::Remove(args)) = &self;
        args.logging.start();
        match self {
            Self::Install(args) => args.install().await,
            Self::Remove(args) => args.remove(),
        }
    }
}

impl ServiceArgs {
    async fn install(self) -> anyhow::Result<()> {
        let connection = self.connection.resolve(Some(Duration::ZERO)).await?;
        let mut service = self.service()?;
        let (command, files) = self.command_and_files(&service, &connection)?;
        service.command = command;
        let manager = self.manager();
        let definition = (manager.definition_path)(&service);
        is_installed(&definition)?;
        checks::check_flags(&service, &self.settings)?;
        if !self.dry_run {
            let checked = checks::check_worker(&connection, &self.settings).await;
            checked.context("nothing was installed")?;
            let no_manager = "no service manager answers, so nothing was installed";
            (manager.check)(&service).carry_out().context(no_manager)?;
        }
        let files = files.into_iter().map(Step::Write);
        let log_command = (manager.log_command)(&service);
        let done = format!(
            "The worker is installed as {}, and has been started.\nIts log: {log_command}",
            definition.display()
        );
        self.carry_out(files.chain((manager.install)(&service)), &done)
            .with_context(|| format!("the worker does not run; see `{log_command}`"))
    }

    fn remove(self) -> anyhow::Result<()> {
        let service = self.service()?;
        let manager = self.manager();
        let definition = (manager.definition_path)(&service);
        let shown = definition.display();
        if !is_installed(&definition)? {
            bail!("there is no {shown}; --user and --system choose whose service is removed");
        }
        let steps = (manager.remove)(&service);
        let folders = [service.secrets_folder, service.program_folder].map(Step::Remove);
        let done = format!("The worker has been stopped, and {shown} is removed.");
        self.carry_out(steps.into_iter().chain(folders), &done)
    }

    fn carry_out(&self, steps: impl Iterator<Item = Step>, done: &str) -> anyhow::Result<()> {
        for step in steps {
            if self.dry_run {
                writeln!(io::stdout(), "{}", step.describe())?;
            } else {
                step.carry_out()?;
            }
        }
        if !self.dry_run {
            writeln!(io::stdout(), "{done}")?;
        }
        Ok(())
    }

    fn scope(&self) -> anyhow::Result<Scope> {
        let is_root = rustix::process::geteuid().is_root();
        let wants_system = self.system || self.run_as.is_some();
        if wants_system && !is_root && !self.dry_run {
            return Err(misuse("a system's service needs root; use sudo, or --user"));
        }
        let is_system = wants_system || (is_root && !self.user);
        Ok(if is_system {
            Scope::System
        } else {
            Scope::User
        })
    }

    /// The service, as yet without its command.
    fn service(&self) -> anyhow::Result<Service> {
        let scope = self.scope()?;
        let home = env::home_dir().context("there is no home folder")?;
        let (program_folder, secrets_folder) = match scope {
            Scope::User => {
                let folder = home.join(".local/share/paceline-worker");
                (folder.clone(), folder)
            }
            Scope::System => (
                "/usr/local/libexec/paceline-worker".into(),
                "/etc/paceline-worker".into(),
            ),
        };
        if let Some(account) = &self.run_as
            && (account.is_empty()
                || account.contains(|c: char| c.is_whitespace() || c.is_control()))
        {
            return Err(misuse(format!("--run-as {account:?} is no account's name")));
        }
        Ok(Service {
            scope,
            home,
            program_folder,
            secrets_folder,
            account: self.run_as.clone(),
            command: Vec::new(),
            // Root's folders are of no use to another account.
            path_variable: env::var("PATH").ok().filter(|_| scope == Scope::User),
            is_polite: self.settings.polite,
        })
    }

    /// The service gets its own copy of all that it needs, since this program may be in a cache or a build folder.
    fn command_and_files(
        &self,
        service: &Service,
        connection: &Connection,
    ) -> anyhow::Result<(Vec<String>, Vec<NewFile>)> {
        let is_subcommand = env::args_os().nth(1).is_some_and(|word| word == "worker");
        let name = if is_subcommand { "paceline" } else { "worker" };
        let program = service.program_folder.join(name);
        let mut command = vec![as_text(&program)?.to_owned()];
        if is_subcommand {
            command.push("worker".into());
        }
        command.push(format!("--scheduler={}", connection.urls));

        let token = format!("{}\n", connection.token.expose());
        let mut files = vec![
            new_file(program, read(&paceline_system::own_program()?)?, 0o755),
            new_file(service.token_file(), token.into(), 0o600),
        ];
        if let Some(given) = &connection.ca_cert {
            let copy = service.secrets_folder.join("ca.pem");
            command.push(format!("--ca-cert={}", as_text(&copy)?));
            files.push(new_file(copy, read(given)?, 0o644));
        }
        command.extend(self.settings.with_absolute_paths()?.to_arguments()?);
        command.extend(self.logging.to_arguments());
        Ok((command, files))
    }

    fn manager(&self) -> Manager {
        match self.manager {
            Some(ManagerName::Launchd) => launchd::MANAGER,
            None if cfg!(target_os = "macos") => launchd::MANAGER,
            Some(ManagerName::Systemd) | None => systemd::MANAGER,
        }
    }
}

/// It refuses a definition that someone else has written.
fn is_installed(definition: &Path) -> anyhow::Result<bool> {
    if !definition.exists() {
        return Ok(false);
    }
    if !String::from_utf8_lossy(&read(definition)?).contains(MARK) {
        bail!(
            "{} was not written by this command, so it is left alone",
            definition.display()
        );
    }
    Ok(true)
}

fn new_file(path: PathBuf, content: Vec<u8>, mode: u32) -> NewFile {
    NewFile {
        path,
        content,
        mode,
        is_shown: false,
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

fn as_text(path: &Path) -> anyhow::Result<&str> {
    let text = path.to_str();
    text.with_context(|| format!("{} is not UTF-8", path.display()))
}
