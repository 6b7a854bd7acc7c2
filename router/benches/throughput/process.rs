//! A router under test, and what the kernel has counted for it.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::Result;

pub(crate) const SUPERGRAPH_FILE: &str = "supergraph.graphql";
/// The unit of the times in `/proc`, which is fixed on Linux.
const TICKS_PER_SECOND: f64 = 100.0;

/// Whether `cargo bench` or a person started this. `cargo test --all-targets` does too, and must not wait for it.
pub(crate) fn is_benchmark_run() -> bool {
    std::env::args().any(|argument| argument == "--bench" || argument.starts_with("--router"))
}

/// Lists of cores, as `taskset` takes them.
pub(crate) struct Cores {
    pub(crate) router: String,
    pub(crate) all: String,
}

impl Cores {
    /// Sets one core aside for the router, and moves this process, with its load and subgraphs, to the others.
    pub(crate) fn divide() -> Result<Self> {
        let all = status("self", "Cpus_allowed_list")?;
        let mut cores = Vec::new();
        for range in all.split(',') {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            cores.extend((first.parse::<u32>()?..=last.parse()?).map(|core| core.to_string()));
        }
        let router = cores.remove(0);
        if !cores.is_empty() {
            let mut taskset = std::process::Command::new("taskset");
            taskset
                .args(["-apc", &cores.join(","), &std::process::id().to_string()])
                .stdout(Stdio::null());
            if !taskset
                .status()
                .map_err(|error| format!("cannot run taskset: {error}"))?
                .success()
            {
                return Err("taskset failed".into());
            }
        }
        Ok(Self { router, all })
    }
}

/// Killed when it is dropped.
pub(crate) struct Router {
    pub(crate) address: SocketAddr,
    pid: String,
    _child: Child,
    folder: TempDir,
}

impl Router {
    /// Starts a binary that reads Hive Router's config. `arguments` may name another command than serving.
    pub(crate) async fn start(
        binary: &Path,
        arguments: &[&str],
        mut config: Value,
        supergraph: &str,
        cores: &str,
    ) -> Result<Self> {
        let address = free_address()?;
        config["http"]["host"] = json!(address.ip());
        config["http"]["port"] = json!(address.port());
        config["supergraph"]["source"] = "file".into();
        config["supergraph"]["path"] = SUPERGRAPH_FILE.into();
        let folder = TempDir::new()?;
        fs::write(folder.path().join("router.config.json"), config.to_string())?;
        fs::write(folder.path().join(SUPERGRAPH_FILE), supergraph)?;

        // Cargo runs a benchmark in its package's folder, but the shell's is still in the environment.
        let binary = Path::new(&std::env::var_os("PWD").unwrap_or_default()).join(binary);
        let mut command = on_cores(cores);
        command.arg(binary).args(arguments);
        Self::spawn(command, folder, address).await
    }

    /// Runs a command in `folder`, and waits until it listens at `address`.
    pub(crate) async fn spawn(
        mut command: Command,
        folder: TempDir,
        address: SocketAddr,
    ) -> Result<Self> {
        let log = folder.path().join("log");
        let mut child = command
            .current_dir(&folder)
            .kill_on_drop(true)
            .stdout(Stdio::null())
            .stderr(File::create(&log)?)
            .spawn()?;
        let pid = child.id().ok_or("it exited at once")?.to_string();

        let deadline = Instant::now() + Duration::from_secs(30);
        while TcpStream::connect(address).await.is_err() {
            if child.try_wait()?.is_some() || Instant::now() > deadline {
                return Err(format!("it did not start: {}", fs::read_to_string(log)?).into());
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(Self {
            address,
            pid,
            _child: child,
            folder,
        })
    }

    /// Adds a type to its supergraph, by replacing the file in one step.
    pub(crate) fn change_supergraph(&self) -> Result<()> {
        let path = self.folder.path().join(SUPERGRAPH_FILE);
        let (draft, sdl) = (path.with_extension("new"), fs::read_to_string(&path)?);
        fs::write(&draft, format!("{sdl} enum Added{} {{ VALUE }}", sdl.len()))?;
        Ok(fs::rename(draft, path)?)
    }

    /// The time that all of its threads have run, in user and kernel mode.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid))?;
        let (_, after_name) = stat.rsplit_once(") ").ok_or("unreadable /proc/PID/stat")?;
        let ticks = after_name
            .split(' ')
            .skip(11)
            .take(2)
            .map(|ticks| Ok(ticks.parse::<f64>()?));
        Ok(ticks.sum::<Result<f64>>()? / TICKS_PER_SECOND)
    }

    /// The most resident memory that it has held.
    pub(crate) fn peak_mib(&self) -> Result<f64> {
        self.mib("VmHWM")
    }

    pub(crate) fn resident_mib(&self) -> Result<f64> {
        self.mib("VmRSS")
    }

    fn mib(&self, key: &str) -> Result<f64> {
        Ok(status(&self.pid, key)?
            .trim_end_matches(" kB")
            .parse::<f64>()?
            / 1024.0)
    }
}

pub(crate) fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// A command that runs its arguments on these cores, with nothing of the environment but `PATH`.
pub(crate) fn on_cores(cores: &str) -> Command {
    let mut command = Command::new("taskset");
    command
        .args(["-c", cores])
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

fn status(pid: &str, key: &str) -> Result<String> {
    let path = format!("/proc/{pid}/status");
    let text = fs::read_to_string(&path).map_err(|error| format!("cannot read {path}: {error}"))?;
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(':'));
    Ok(value
        .ok_or_else(|| format!("{path} has no {key}"))?
        .trim()
        .to_owned())
}
