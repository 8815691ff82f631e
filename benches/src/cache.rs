//! The folder outside the checkout that holds lavapipe and the real programs, and the commands that fill it.

use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use crate::Result;
use crate::child::Driver;

/// The release of lavapipe that every race includes.
const LAVAPIPE: &str = "26.2";

pub struct Cache {
    pub folder: PathBuf,
}

impl Cache {
    /// Uses the given folder, or else `BENCH_CACHE`, or else a folder in the user's cache.
    pub fn new(folder: Option<PathBuf>) -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let users = variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
        let folder = folder.or(variable("BENCH_CACHE")).or(users.map(|users| users.join("lapilli-bench")));
        Ok(Self { folder: path::absolute(folder.ok_or("there is no home folder; give --cache")?)? })
    }

    /// Finds conda-forge's lavapipe, and installs it first if it is missing.
    pub fn lavapipe(&self) -> Result<Driver> {
        let prefix = self.folder.join("lavapipe");
        let manifest = prefix.join(format!("share/vulkan/icd.d/lvp_icd.{}.json", env::consts::ARCH));
        if !manifest.is_file() {
            conda_install(&prefix, &[&format!("mesa-lavapipe={LAVAPIPE}")])?;
        }
        Driver::parse(&format!("lavapipe-{LAVAPIPE}={}", manifest.display()))
    }
}

/// Makes an environment of conda-forge's packages.
pub fn conda_install(prefix: &Path, packages: &[&str]) -> Result<()> {
    let options =
        ["create", "--yes", "--quiet", "--override-channels", "--channel", "conda-forge", "--prefix"];
    run(Command::new("micromamba").args(options).arg(prefix).args(packages))
}

/// Runs one step of an installation. What it prints stays out of the table.
pub fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().to_string_lossy().into_owned();
    let arguments: Vec<_> = command.get_args().map(|argument| argument.to_string_lossy()).collect();
    eprintln!("bench: {program} {}", arguments.join(" "));
    match command.stdin(Stdio::null()).stdout(io::stderr()).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{program} ended with {status}").into()),
        Err(error) => Err(format!("cannot run {program}: {error}").into()),
    }
}

/// Starts a command that needs root, through `sudo` for any other user.
pub fn as_root(program: &str) -> Command {
    let is_root = fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0);
    let mut command = Command::new(if is_root { program } else { "sudo" });
    if !is_root {
        command.args(["--preserve-env=DEBIAN_FRONTEND", program]);
    }
    command.env("DEBIAN_FRONTEND", "noninteractive");
    command
}

pub fn is_on_path(program: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file())
}
