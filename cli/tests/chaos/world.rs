//! The processes of one chaos test.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use paceline_harness::{
    FakeClock, Fleet, Link, Postgres, Process, Programs, Proxy, ProxyKind, ReverseProxy, Scheduler,
    SmallDisk,
};

/// Worker 0 is the good one. It is killed and cut off as the others are, but its machine never breaks.
pub const WORKERS: usize = 4;
/// The program that the commands need. Each worker has it in a folder of its own.
pub const TOOL: &str = "chaos-tool";
const DISK_MEGABYTES: u32 = 64;

/// The processes are stopped in the order of these fields.
pub struct World {
    pub workers: Vec<Worker>,
    /// Workers 0 and 1 reach each scheduler through one of these.
    pub links: Vec<Proxy>,
    /// Worker 2 and the follower go through this.
    pub nginx: ReverseProxy,
    /// Worker 3 goes through this.
    pub haproxy: ReverseProxy,
    /// A second scheduler, if the database is PostgreSQL.
    pub standby: Option<Scheduler>,
    pub schedulers_clock: FakeClock,
    pub workers_clock: FakeClock,
    pub fleet: Fleet,
    pub postgres: Option<Postgres>,
}

pub struct Worker {
    pub process: Process,
    /// Holds its cache folder.
    pub disk: SmallDisk,
}

impl World {
    pub async fn start(postgres: Option<Postgres>) -> Self {
        let database_url = postgres.as_ref().map(Postgres::url);
        let mut flags = Vec::new();
        if let Some(url) = &database_url {
            flags.extend(["--database", url]);
        }
        let programs = match std::env::var_os("PACELINE_PROGRAMS") {
            Some(folder) => Programs(folder.into()),
            None => Programs::beside(env!("CARGO_BIN_EXE_paceline")),
        };
        let mut fleet = Fleet::start(programs, &flags).await;
        let schedulers_clock = FakeClock::new(fleet.path("schedulers-clock"));
        fleet.scheduler.use_clock(&schedulers_clock).await;
        let mut standby = None;
        if postgres.is_some() {
            let scheduler = standby.insert(fleet.add_scheduler(&flags).await);
            scheduler.use_clock(&schedulers_clock).await;
        }
        let schedulers: Vec<_> = [&fleet.scheduler].into_iter().chain(&standby).collect();
        let mut links = Vec::new();
        for scheduler in &schedulers {
            links.push(Proxy::start(scheduler.port, Link::SOUND).await);
        }
        let mut world = Self {
            workers: Vec::new(),
            links,
            nginx: ReverseProxy::start(ProxyKind::Nginx, &schedulers).await,
            haproxy: ReverseProxy::start(ProxyKind::Haproxy, &schedulers).await,
            standby,
            schedulers_clock,
            workers_clock: FakeClock::new(fleet.path("workers-clock")),
            fleet,
            postgres,
        };
        for number in 0..WORKERS {
            world.set_tool(number, "/bin/true");
            let worker = world.start_worker(number).await;
            world.workers.push(worker);
        }
        world
    }

    /// Kills the worker, if it still runs, and starts a sound one of the same name.
    pub async fn replace_worker(&mut self, number: usize) {
        self.replace_worker_and_tool(number, "/bin/true").await;
    }

    /// The same, but the new worker's [`TOOL`] is this program.
    pub async fn replace_worker_and_tool(&mut self, number: usize, tool: &str) {
        self.workers[number].process.kill();
        self.set_tool(number, tool);
        self.workers[number] = self.start_worker(number).await;
    }

    /// Makes the worker's [`TOOL`] this program.
    pub fn set_tool(&self, number: usize, program: impl AsRef<Path>) {
        let folder = self.tool_folder(number);
        fs::create_dir_all(&folder).unwrap();
        let _ = fs::remove_file(folder.join(TOOL));
        symlink(program, folder.join(TOOL)).unwrap();
    }

    /// Takes the worker's [`TOOL`] away, and gives the program that it was.
    pub fn remove_tool(&self, number: usize) -> PathBuf {
        let link = self.tool_folder(number).join(TOOL);
        let program = fs::read_link(&link).unwrap();
        fs::remove_file(link).unwrap();
        program
    }

    /// No fault but a signal may end a worker.
    pub fn check_that_workers_live(&mut self) {
        for Worker { process, .. } in &mut self.workers {
            assert!(process.exit_status().is_none(), "{}", process.log());
        }
    }

    async fn start_worker(&self, number: usize) -> Worker {
        let mut command = self.fleet.worker_command(&number.to_string());
        command.args(["--slots", "2", "--allow-commands"]);
        command.args(["--allow-path", "/usr", "--python", "python"]);
        let urls: Vec<_> = self.links.iter().map(Proxy::url).collect();
        match number {
            2 => self.nginx.route(&mut command),
            3 => self.haproxy.route(&mut command),
            _ => command.env("PACELINE_SCHEDULER", urls.join(",")),
        };
        let path = std::env::var("PATH").unwrap();
        let tool_folder = self.tool_folder(number);
        command.env("PATH", format!("{}:{path}", tool_folder.display()));
        if number == 1 {
            command.envs(self.workers_clock.variables());
        }
        let cache = self.fleet.path(&format!("cache-{number}"));
        let (process, disk) = SmallDisk::spawn(&command, &cache, DISK_MEGABYTES).await;
        Worker { process, disk }
    }

    fn tool_folder(&self, number: usize) -> PathBuf {
        self.fleet.path(&format!("tools-{number}"))
    }
}
